import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseNetdev } from '../../src/server/net/netdev.ts';
import { holds } from '../support/property.ts';

const KEYS =
  'listen mcast udp localaddr guestfwd ipv6-net ipv6-host net host dns dhcpstart hostfwd restrict ipv6 ifname server addr.type addr.path remote.type remote.host remote.port';

test('any text gives a backend or a plain error of one line', () => {
  const value = fc.oneof(
    fc.string({ unit: 'binary' }),
    fc.ipV4(),
    fc.constantFrom('on', ':1', 'fd00::/8', 'tcp::1-cmd:x', 'unix', 'inet', '80', 'tcp::1-:2', '10.0.0.0/8'),
  );
  const options = fc.array(
    fc.tuple(fc.constantFrom(...KEYS.split(' ')), value).map((pair) => pair.join('=')),
    { maxLength: 4 },
  );
  holds(
    fc.property(
      fc.constantFrom('user', 'tap', 'stream', 'dgram', 'socket', 'none'),
      options,
      (type, parts) => {
        try {
          parseNetdev([type, ...parts].join());
        } catch (error) {
          expect([error.name, error.message]).toEqual(['Error', expect.stringMatching(/^[^\n]+$/)]);
        }
      },
    ),
    1000,
  );
});

test('a value survives with its commas doubled', () => {
  holds(
    fc.property(fc.string({ minLength: 1 }), (path) => {
      expect(parseNetdev(`stream,addr.path=${path.replaceAll(',', ',,')},addr.type=unix`).address).toEqual({
        path,
      });
    }),
  );
});

test('an unknown option is never ignored', () => {
  holds(
    fc.property(
      fc.constantFrom('user', 'none', 'tap,ifname=t'),
      fc.stringMatching(/^x[a-z.-]{1,9}$/),
      (start, key) => {
        expect(() => parseNetdev(`${start},${key}=1`)).toThrow(`no option "${key}"`);
      },
    ),
  );
});
