import { readFileSync, writeFileSync } from 'node:fs';
import { Packr } from 'msgpackr';
import type { Context } from '../../src/device/chip/context.ts';
import type { CardOptions } from '../../src/server/adapter/settings.ts';
import { RX_EOF, TX_EOF, type Driver } from './driver.ts';
import { arpRequest, echoRequest, frame } from './frames.ts';
import { scratchPath, serve } from './served.ts';
import { TwoWire } from './two-wire.ts';

/** Records a short life of a card that has every kind of event in it but congestion. */
export async function recordScene(
  options: CardOptions = {},
  more?: (driver: Driver, context: Context) => void,
  memory: 'shared' | 'private' = 'private',
) {
  const trace = scratchPath('scene.trace');
  const pcap = scratchPath('scene.pcapng');
  const card = await serve({ ...options, trace, pcap });
  const driver = card.attach(memory);
  driver.client.reset();
  driver.up();
  new TwoWire(driver).read(0x83);
  driver.until(() => card.control('status').link.speed > 0);
  driver.mii(1, 1);
  driver.mii(1, 1);
  const [list] = driver.listen();
  driver.transmit(arpRequest('10.0.2.2'), Buffer.concat([echoRequest('10.0.2.2')], 60));
  driver.ack(TX_EOF, 2);
  card.control('fault', 'crc');
  card.arrive(frame(70, 1), frame(80, 2));
  driver.until(() => driver.cause() === RX_EOF);
  driver.take(list);
  more?.(driver, card.adapter.card.context);
  card.control('link', 'down');
  card.arrive(frame(90, 3));
  card.control('fault', 'adapter-check', '4');
  driver.client.close();
  await card.adapter.close();
  return { trace, pcap };
}

/** Copies a trace with its records changed. It knows the format only from docs/contributing/trace-format.md. */
export function rewriteTrace(path: string, change: (header, rows: unknown[][]) => unknown) {
  const codec = new Packr({ useRecords: false });
  const bytes = readFileSync(path);
  const records = [];
  for (let at = 17; at < bytes.length; at += 4 + bytes.readUInt32LE(at)) {
    records.push(codec.unpack(bytes.subarray(at + 4, at + 4 + bytes.readUInt32LE(at))));
  }
  const [header, ...rows] = records;
  change(header, rows);
  const packed = [header, ...rows].map((record) => Buffer.from(codec.pack(record)));
  const framed = packed.flatMap((record) => [Buffer.from(Uint32Array.of(record.length).buffer), record]);
  const copy = scratchPath('changed.trace');
  writeFileSync(copy, Buffer.concat([Buffer.from('ThunderLAN trace\n'), ...framed]));
  return copy;
}
