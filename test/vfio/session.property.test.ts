import fc from 'fast-check';
import { expect, test } from 'vitest';
import { CONFIG } from '../support/driver.ts';
import { bytes, holds } from '../support/property.ts';
import { serve, sharedRam, words } from '../support/served.ts';

test('any run of well-framed commands gets one reply each, and the session goes on', async () => {
  const card = await serve();
  const { fd } = sharedRam();
  const field = fc.oneof(fc.nat(9), fc.constantFrom(0, 0, 0x11, 0x21, 0x24, 4096, 2 ** 32 - 1));
  const payload = fc.oneof(
    bytes(48),
    fc.array(field, { maxLength: 9 }).map((fields) => words(...fields)),
  );
  holds(
    fc.property(
      fc.array(fc.tuple(fc.nat(17), payload, fc.nat(2)), { maxLength: 30, size: 'max' }),
      (commands) => {
        const client = card.connect();
        client.negotiate();
        const ids = commands.map(([command, data, fds]) => client.post(command, data, Array(fds).fill(fd)));
        expect(client.read(CONFIG, 0, 2)).toBe(0x0e11);
        expect(client.replies.map(({ id }) => id)).toEqual(ids);
        client.close();
      },
    ),
    100,
  );
});
