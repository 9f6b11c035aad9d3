import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { testDriver, type Scenario } from '../../src/index.ts';
import { ipxeImage } from '../support/fetch-guests.ts';
import { scratchPath } from '../support/served.ts';

const SIZE = 50_000;

const fetching: Scenario = {
  id: 'fetch',
  does: 'Fetch a file by HTTP',
  async wire(bench, guest) {
    const http = await bench.listen(80);
    await guest.sendText(`imgfetch http://${http.address}/file && imgstat\n`);
    await bench.expect('a request', () => http.received.includes('GET /file '), 10);
    http.send(`HTTP/1.0 200 OK\r\nContent-Length: ${SIZE}\r\n\r\n`);
    http.send(Buffer.alloc(SIZE));
    await guest.waitForScreen(new RegExp(`file : ${SIZE} bytes`));
  },
};

test("a system of the user's own takes a lease and downloads from the far end, with the same trace each time", async ({
  signal,
}) => {
  const qemuArgs = ['-kernel', await ipxeImage(), '-append', 'dhcp && shell'];
  const run = async () => {
    const trace = scratchPath('card.trace');
    const options = { scenarios: [fetching], only: ['fetch'], trace, artifacts: scratchPath(), signal };
    const report = await testDriver({ kernel: false, qemuArgs, ...options });
    expect(report).toMatchObject({ scenarios: [{ result: 'pass' }], setup: { reproducible: true } });
    return readFileSync(trace);
  };
  expect((await run()).equals(await run())).toBe(true);
});
