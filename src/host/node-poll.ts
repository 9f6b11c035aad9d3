import koffi from 'koffi';

function nothing(): void {}

/**
 * Has Node's event loop call back while a descriptor is readable, and returns the way to stop. This is the
 * only use of koffi's undocumented poll handle.
 *
 * koffi calls back outside Node's callback scope, where settled promises would wait for some unrelated
 * event and an exception would be lost. An immediate brings both back to Node.
 */
export function pollOnNodeLoop(fd: number, onReadable: () => void): () => void {
  const handle = koffi.node.poll(fd, { readable: true }, () => {
    try {
      onReadable();
      setImmediate(nothing);
    } catch (error) {
      setImmediate(() => {
        throw error;
      });
    }
  });
  return () => handle.close();
}
