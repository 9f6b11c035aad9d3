import { cardArguments, sharedMemoryArguments, shellWord } from '../qemu/arguments.ts';
import type { CardArguments } from './options.ts';
import { progress } from './output.ts';
import { withCard } from './with-card.ts';

export function serve(args: CardArguments & { socket: string }): Promise<number> {
  return withCard(args, { socket: args.socket, logLevel: 'info', whenStopped: 0 }, ({ socket, out }) => {
    progress('Listening. Give QEMU 10.1 or later these arguments, with both sizes set to the RAM you want:');
    out.write(
      `${['-m', '512M', ...sharedMemoryArguments('512M'), ...cardArguments(socket)].map(shellWord).join(' ')}\n`,
    );
    return new Promise(() => {});
  });
}
