import type { Span } from './codec.ts';
import { RequestError } from './errors.ts';
import { VersionNumbers } from './payloads.ts';

export type Capabilities = Record<string, unknown>;

export interface Version {
  major: number;
  minor: number;
  capabilities: Capabilities;
}

function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

function parseCapabilities(json: string): Capabilities {
  try {
    const data: unknown = JSON.parse(json);
    const capabilities = isRecord(data) ? (data.capabilities ?? {}) : undefined;
    if (isRecord(capabilities)) return capabilities;
  } catch {
    // Reported below, like well-formed JSON of the wrong shape.
  }
  throw new RequestError('the version data is not a JSON object with capabilities');
}

export function decodeVersion(span: Span): Version {
  const { major, minor } = VersionNumbers.decode(span);
  const start = span.start + VersionNumbers.size;
  if (start === span.end) return { major, minor, capabilities: {} };
  if (span.bytes[span.end - 1] !== 0) throw new RequestError('the version data does not end with NUL');
  return { major, minor, capabilities: parseCapabilities(span.bytes.toString('utf8', start, span.end - 1)) };
}

/** QEMU reads the reply into its request's buffer, so capabilities are dropped, last first, until it fits. */
export function encodeVersion(version: Version, maxLength = Infinity): Buffer {
  const numbers = VersionNumbers.encode(version);
  const entries = Object.entries(version.capabilities);
  for (let kept = entries.length; kept >= 0; kept--) {
    const capabilities = Object.fromEntries(entries.slice(0, kept));
    const payload = Buffer.concat([numbers, Buffer.from(`${JSON.stringify({ capabilities })}\0`)]);
    if (payload.length <= maxLength) return payload;
  }
  return numbers;
}
