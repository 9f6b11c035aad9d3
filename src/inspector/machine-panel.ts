import type { IncomingMessage } from 'node:http';
import { text } from 'node:stream/consumers';
import { MAX_TYPED, MAX_UPLOAD_MIB, operate, type Controls } from '../server/control/machine.ts';
import type { MachineView } from './views.ts';

const MAX_NAME = 100;

/** Node gives no more of a body than this says. */
const sizeOf = ({ headers }: IncomingMessage): number => Number(headers['content-length']);

/** What the page may do to a machine. None of it takes a path. */
export class MachinePanel {
  private looks = 0;

  constructor(
    private readonly controls: Controls,
    private readonly show: (view: MachineView) => void,
  ) {}

  /** QEMU has no event for a floppy that is changed on its monitor, so it is asked, unless it has yet to answer. */
  async look(): Promise<void> {
    if (this.looks === 0) await this.read();
  }

  operate(words: unknown[]): Promise<void> {
    return operate(this.controls, words, 'insertImage').finally(() => this.read());
  }

  upload(request: IncomingMessage, parameters: URLSearchParams): Promise<void> {
    const [drive, name] = ['drive', 'name'].map((key) => (parameters.get(key) ?? '').slice(-MAX_NAME));
    return this.controls.insertUpload(drive, name, sizeOf(request), request).finally(() => this.read());
  }

  async type(request: IncomingMessage): Promise<void> {
    if (!(sizeOf(request) <= 4 * MAX_TYPED))
      throw new Error(`at most ${MAX_TYPED} characters are typed at a time`);
    await this.controls.type(await text(request));
  }

  private async read(): Promise<void> {
    const { controls } = this;
    this.looks++;
    try {
      const images = await controls.images();
      this.show({ ...(await controls.status()), images, maxUploadMiB: MAX_UPLOAD_MIB, maxTyped: MAX_TYPED });
    } catch {
      // QEMU has ended, of which the page is told.
    } finally {
      this.looks--;
    }
  }
}
