/** Long lists that take little memory, and that give the garbage collector next to nothing to do. */

const CHUNK_LENGTH = 16384;
const NAMES_PER_CHUNK = 32;

/** A list of numbers. It grows by chunks, so that nothing is ever copied. */
export class Column {
  length = 0;
  readonly #chunks: (Int32Array | Float64Array)[] = [];
  readonly #Chunk: Int32ArrayConstructor | Float64ArrayConstructor;

  constructor(Chunk: Int32ArrayConstructor | Float64ArrayConstructor = Int32Array) {
    this.#Chunk = Chunk;
  }

  get(index: number): number {
    return this.#chunks[Math.floor(index / CHUNK_LENGTH)]![index % CHUNK_LENGTH]!;
  }

  set(index: number, value: number): void {
    this.#chunks[Math.floor(index / CHUNK_LENGTH)]![index % CHUNK_LENGTH] = value;
  }

  push(value: number): void {
    if (this.length % CHUNK_LENGTH === 0) this.#chunks.push(new this.#Chunk(CHUNK_LENGTH));
    this.set(this.length++, value);
  }
}

/** A list of file names. Many are joined into one string, by the one character that no name has. */
export class NameColumn {
  readonly #joined: string[] = [];
  #newest: string[] = [];
  /** The chunk that was last taken apart. Neighbours are mostly asked for together. */
  #split = { chunk: -1, names: [""] };

  get(index: number): string {
    const chunk = Math.floor(index / NAMES_PER_CHUNK);
    if (chunk === this.#joined.length) return this.#newest[index % NAMES_PER_CHUNK]!;
    if (chunk !== this.#split.chunk) {
      this.#split = { chunk, names: this.#joined[chunk]!.split("\0") };
    }
    return this.#split.names[index % NAMES_PER_CHUNK]!;
  }

  push(name: string): void {
    if (this.#newest.push(name) < NAMES_PER_CHUNK) return;
    this.#joined.push(this.#newest.join("\0"));
    this.#newest = [];
  }
}
