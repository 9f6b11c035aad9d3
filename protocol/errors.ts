import { Errno } from './constants.ts';

/** One request is wrong. It gets an error reply and the connection goes on. */
export class RequestError extends Error {
  constructor(
    message: string,
    readonly errno: number = Errno.EINVAL,
  ) {
    super(message);
  }
}

/** The peer can no longer be understood. The connection ends. */
export class StreamError extends Error {}
