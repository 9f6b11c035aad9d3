export const MAX_ROM_SIZE = 1 << 20;
/** The smallest window that a ROM BAR can describe. */
const MIN_WINDOW = 2048;

/** The ROM as the bus sees it: the image, then erased bytes up to the socket's size or a power of two. */
export function romWindow(image: Uint8Array = new Uint8Array(), socket: number): Buffer {
  const needed = image.length === 0 ? 0 : Math.max(MIN_WINDOW, 2 ** Math.ceil(Math.log2(image.length)));
  const window = Buffer.alloc(Math.max(needed, Math.min(socket, MAX_ROM_SIZE)), 0xff);
  window.set(image);
  return window;
}
