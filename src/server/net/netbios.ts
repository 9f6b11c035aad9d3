import { ipBytes } from '../../host/address.ts';
import { ETHERNET, EtherType, IPV4, packetEnd, payloadAt, seal } from './ipv4.ts';

const UDP = { PROTOCOL: 17, PORT: 2, HEADER: 8 } as const;
const NAME_SERVICE = 137;
/** A query of RFC 1002: a header, a name of 32 letters with no scope, a type and a class. */
const QUERY = { FLAGS: 2, NAME: 12, END: 50 } as const;
const RESPONSE_OR_OPCODE = 0xf800;
const LEASE_SECONDS = 300;

const words = (...values: number[]): Buffer => Buffer.from(Uint16Array.from(values).buffer).swap16();

/** How a query spells the name of a workstation (suffix 0) or a file server (20h). */
function question(name: string, suffix: number): Buffer {
  const letters = [...Buffer.from(name.padEnd(15)), suffix].flatMap((byte) => [byte >> 4, byte & 0xf]);
  return Buffer.of(letters.length, ...letters.map((letter) => 0x41 + letter), 0, 0, 0x20, 0, 1);
}

/** Tells where a NetBIOS name is. To DOS and Windows 95, even `\\10.0.2.4` is a name to be asked for. */
export class NameService {
  private readonly address: Buffer;
  private readonly questions: Buffer[];

  constructor(address: string, names: string[]) {
    this.address = ipBytes(address);
    this.questions = names.flatMap((name) => [question(name, 0), question(name, 0x20)]);
  }

  /** The response to a sound IPv4 frame, if that asks for one of the names. */
  answer(frame: Buffer): Buffer | undefined {
    if (frame[IPV4.PROTOCOL] !== UDP.PROTOCOL) return undefined;
    const datagram = frame.subarray(payloadAt(frame), packetEnd(frame));
    const query = datagram.subarray(UDP.HEADER);
    if (query.length !== QUERY.END || datagram.readUInt16BE(UDP.PORT) !== NAME_SERVICE) return undefined;
    if (query.readUInt16BE(QUERY.FLAGS) & RESPONSE_OR_OPCODE) return undefined;
    const asked = this.questions.find((known) => known.equals(query.subarray(QUERY.NAME)));
    if (!asked) return undefined;

    const response = Buffer.concat([
      words(query.readUInt16BE(0), 0x8500, 0, 1, 0, 0),
      asked,
      words(0, LEASE_SECONDS, 6, 0),
      this.address,
    ]);
    return seal(
      Buffer.concat([
        frame.subarray(ETHERNET.SOURCE, ETHERNET.TYPE),
        // The Ethernet address that libslirp gives in ARP.
        Buffer.of(0x52, 0x55, ...this.address),
        words(EtherType.IPV4, 0x4500, 0, 0, 0, (64 << 8) | UDP.PROTOCOL, 0),
        this.address,
        frame.subarray(IPV4.SOURCE, IPV4.DESTINATION),
        words(NAME_SERVICE, datagram.readUInt16BE(0), UDP.HEADER + response.length, 0),
        response,
      ]),
    );
  }
}
