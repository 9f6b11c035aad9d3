export const MAC = '52:54:00:54:4c:01';
export const BROADCAST = 'ff:ff:ff:ff:ff:ff';

export const octets = (address: string) => Buffer.from(address.replaceAll(':', ''), 'hex');

/** A frame of an experimental type whose payload tells it from others by `mark`. */
export function frame(length = 60, mark = 0, destination = MAC) {
  const bytes = Buffer.from(Array.from({ length }, (_, i) => (mark + 7 * i) & 0xff));
  Buffer.concat([octets(destination), octets('02:00:00:00:00:02'), Buffer.of(0x88, 0xb5)]).copy(bytes);
  return bytes;
}

/** Bit by bit, so that it shares nothing with the model's table. */
export function withCrc(bytes: Buffer) {
  let crc = 0xffffffff;
  for (const byte of bytes) {
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ ((crc ^ (byte >> bit)) & 1 ? 0xedb88320 : 0);
  }
  return Buffer.concat([bytes, Buffer.from(Uint32Array.of(~crc).buffer)]);
}

const ip = (address: string) => Buffer.from(address.split('.').map(Number));
const words = (...values: number[]) => Buffer.from(Uint16Array.from(values).buffer).swap16();

function checksummed(bytes: Buffer, at: number) {
  let sum = 0;
  for (let i = 0; i < bytes.length; i += 2) sum += bytes.readUInt16BE(i);
  bytes.writeUInt16BE(0xffff - (sum % 0xffff), at);
  return bytes;
}

export function arpRequest(target: string, sender = '10.0.2.15') {
  const addresses = [octets(MAC), ip(sender), Buffer.alloc(6), ip(target)];
  return Buffer.concat([octets(BROADCAST), octets(MAC), words(0x0806, 1, 0x0800, 0x0604, 1), ...addresses]);
}

function ipv4(source: string, destination: string, protocol: number, payload: Buffer) {
  const fixed = words(0x4500, 20 + payload.length, 0, 0, 0x4000 | protocol, 0);
  const header = checksummed(Buffer.concat([fixed, ip(source), ip(destination)]), 10);
  return Buffer.concat([octets('52:55:0a:00:02:02'), octets(MAC), words(0x0800), header, payload]);
}

export const echoRequest = (destination: string, source = '10.0.2.15') =>
  ipv4(source, destination, 1, checksummed(words(0x0800, 0, 1, 9), 2));

/** An 802.3 broadcast whose data is given in hexadecimal and as bytes. */
export function ieee802(...parts: (string | Buffer)[]) {
  const data = Buffer.concat(
    parts.map((part) => (typeof part === 'string' ? Buffer.from(part.replaceAll(' ', ''), 'hex') : part)),
  );
  return Buffer.concat([octets(BROADCAST), octets(MAC), words(data.length), data]);
}

export const inSnap = (bytes: Buffer) =>
  ieee802('aaaa03 000000', bytes.subarray(12)).fill(bytes.subarray(0, 12), 0, 12);

/** Asks the guest's network for a file server's address, as DOS does. */
export function nameQuery(name: string) {
  const letters = Buffer.from(name.padEnd(16))
    .toString('hex')
    .replace(/./g, (digit) => 'ABCDEFGHIJKLMNOP'[parseInt(digit, 16)]);
  const query = [words(0x1234, 0x0110, 1, 0, 0, 0), Buffer.from(` ${letters}\0`), words(0x20, 1)];
  return udp('10.0.2.15', 137, '10.0.2.255', 137, Buffer.concat(query));
}

export const udp = (source: string, from: number, destination: string, to: number, payload: Buffer) =>
  ipv4(source, destination, 17, Buffer.concat([words(from, to, 8 + payload.length, 0), payload]));

/** From the guest's port 4000. */
export function tcp(
  destination: string,
  port: number,
  flags: number,
  sent: number,
  acked: number,
  text = '',
  source = '10.0.2.15',
) {
  const numbers = [sent >>> 16, sent, acked >>> 16, acked];
  const segment = Buffer.concat([
    words(4000, port, ...numbers, 0x5000 | flags, 8192, 0, 0),
    Buffer.from(text),
  ]);
  const pseudoHeader = [ip(source), ip(destination), words(6, segment.length)];
  const summed = checksummed(Buffer.concat([...pseudoHeader, segment, Buffer.alloc(text.length & 1)]), 28);
  return ipv4(source, destination, 6, summed.subarray(12, 12 + segment.length));
}

export function routerSolicitation() {
  const addresses = Buffer.from(`${'fe80'.padEnd(31, '0')}9${'ff02'.padEnd(31, '0')}2`, 'hex');
  const message = checksummed(Buffer.concat([addresses, words(8, 58, 0x8500, 0, 0, 0)]), 38).subarray(36);
  return Buffer.concat([
    octets('33:33:00:00:00:02'),
    octets(MAC),
    words(0x86dd, 0x6000, 0, 8, 0x3aff),
    addresses,
    message,
  ]);
}

export function dhcpDiscover() {
  const message = Buffer.alloc(320);
  message.set([1, 1, 6]);
  message.set(octets(MAC), 28);
  message.set([99, 130, 83, 99, 53, 1, 1, 255], 236);
  return udp('0.0.0.0', 68, '255.255.255.255', 67, message);
}

export const dnsQuery = (name: string) =>
  Buffer.concat([
    words(7, 0x0100, 1, 0, 0, 0),
    ...name.split('.').map((label) => Buffer.concat([Buffer.of(label.length), Buffer.from(label)])),
    Buffer.of(0, 0, 1, 0, 1),
  ]);
