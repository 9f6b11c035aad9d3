/**
 * Does `work` on the items in their order, several at once. After an item whose result `isLast`, no other is begun,
 * and the results of later ones are left out: so what is returned does not depend on `jobs`.
 */
export async function inPool<Item, Result>(
  items: readonly Item[],
  jobs: number,
  work: (item: Item) => Promise<Result>,
  isLast: (result: Result) => boolean = () => false,
): Promise<Result[]> {
  const results: Result[] = [];
  let [next, end] = [0, items.length];
  const worker = async (): Promise<void> => {
    try {
      for (let index; (index = next++) < end;) {
        results[index] = await work(items[index]);
        if (isLast(results[index])) end = Math.min(end, index + 1);
      }
    } catch (error) {
      end = 0;
      throw error;
    }
  };
  const workers = Array.from({ length: jobs }, worker);
  // Every guest has ended before an error comes out.
  await Promise.allSettled(workers);
  await Promise.all(workers);
  return results.slice(0, end);
}
