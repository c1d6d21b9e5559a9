interface Link<Item> {
  readonly item: Item;
  previous: Link<Item> | undefined;
  next: Link<Item> | undefined;
}

/** First in, first out. Unlike with an array, no operation takes longer as the queue grows. */
export class Queue<Item> {
  length = 0;
  #first: Link<Item> | undefined;
  #last: Link<Item> | undefined;

  /** The item whose turn is next. */
  get first(): Item | undefined {
    return this.#first?.item;
  }

  #remove({ previous, next }: Link<Item>): void {
    if (previous) previous.next = next;
    else this.#first = next;
    if (next) next.previous = previous;
    else this.#last = previous;
    this.length--;
  }

  /** Adds an item. Returns a function that removes it, which may be called only while it is queued. */
  push(item: Item): () => void {
    const link = { item, previous: this.#last, next: undefined };
    if (this.#last) this.#last.next = link;
    else this.#first = link;
    this.#last = link;
    this.length++;
    return () => this.#remove(link);
  }

  /** Takes the item whose turn is next. */
  shift(): Item | undefined {
    const link = this.#first;
    if (link) this.#remove(link);
    return link?.item;
  }

  *[Symbol.iterator](): Generator<Item> {
    for (let link = this.#first; link; link = link.next) yield link.item;
  }
}
