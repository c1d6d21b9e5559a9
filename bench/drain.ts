/** Reads chunks up to their end, or until there are `most` bytes, and counts those. */
export async function drain(chunks, most = Infinity) {
  let bytes = 0;
  for await (const chunk of chunks) if ((bytes += chunk.length) >= most) break;
  return { bytes };
}
