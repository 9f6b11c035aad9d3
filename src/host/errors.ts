/** The user asked for something that cannot be. A command ends with status 2. */
export class UsageError extends Error {}

function blame(error: unknown, subject: string | undefined): UsageError {
  const { message } = error as Error;
  return new UsageError(subject ? `${subject}: ${message}` : message, { cause: error });
}

/** Runs work that can fail only through what the user gave. */
export function asUsage<Result>(subject: string | undefined, work: () => Result): Result {
  try {
    const result = work();
    if (!(result instanceof Promise)) return result;
    return result.catch((error) => Promise.reject(blame(error, subject))) as Result;
  } catch (error) {
    throw blame(error, subject);
  }
}

/** Where there are several cards, an error says which one it is about. */
export function asCard<Result>(index: number, count: number, work: () => Result): Result {
  const name = (error: unknown): never => {
    if (count > 1 && error instanceof Error) error.message = `card ${index + 1}: ${error.message}`;
    throw error;
  };
  try {
    const result = work();
    return result instanceof Promise ? (result.catch(name) as Result) : result;
  } catch (error) {
    return name(error);
  }
}
