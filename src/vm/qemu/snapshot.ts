/** QEMU's -snapshot covers only drives, passes over -blockdev, and gives way to `snapshot=off`. This closes those gaps. */
import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { UsageError } from '../../host/errors.ts';
import { editProperties, isOn, propertiesOf } from '../../host/properties.ts';
import { CommandLine, optionName, writeConfig } from './command-line.ts';
import { PORT_OPTIONS } from './paths.ts';

/** The keys by which one block node names another. */
const CHILD = /(^|\.)(file|backing|data-file|image|test|raw|log|target|children\.\d+)$/;
const WRITABLE_FOLDER = /(?<=(?:^|[=,"])fat:(?:\w+:)*)rw:/;
const NOWHERE = '/dev/null';
const IMAGE_OPTIONS = /^([hf]d[a-d]|cdrom|sd|pflash|mtdblock)$/;
const LOG_OPTIONS = /^(D|qtest-log|dump-vmstate)$/;
/** What these write is in another program's hands, or the host's own hardware. */
const FOREIGN_DEVICES = /^(vhost-user-(fs|blk|scsi)|vhost-scsi|scsi-(block|generic)|usb-host|vfio-pci)/;
const FILE_BACKEND_KEYS = ['mem-path', 'share', 'align', 'offset', 'pmem', 'readonly', 'rom', 'discard-data'];

function refuse(what: string): never {
  throw new UsageError(`${what} could write to files of yours, which a test's guest may not; leave it out`);
}

/** A terminal or a pipe holds nothing that could be lost. */
function output(path: string): string {
  const file = statSync(path, { throwIfNoEntry: false });
  return file?.isCharacterDevice() || file?.isFIFO() || /^\/dev\/std(out|err)$/.test(path) ? path : NOWHERE;
}

/** Gives these keys other values, where they are given. */
function replace(text: string, keys: string[], value: (old: string) => string): string {
  const given = [...propertiesOf(text)].filter(([key]) => keys.includes(key));
  if (given.length === 0) return text;
  return editProperties(text, keys, Object.fromEntries(given.map(([key, old]) => [key, value(old)])));
}

/** An option's first word, which may also be given by this key. */
function kindOf(text: string, key: string): string {
  const properties = propertiesOf(text);
  return properties.get(key) ?? properties.get('') ?? '';
}

/** The node turns read-only. If the guest was to write to it, a drive with an overlay takes over its name. */
function blockdev(text: string, line: CommandLine, index: number): string[] {
  const properties = propertiesOf(text);
  const name = properties.get('node-name');
  const isChild = line
    .values('blockdev')
    .some((other) => [...propertiesOf(other)].some(([key, value]) => CHILD.test(key) && value === name));
  const readOnly = editProperties(text, ['read-only', 'rw'], { 'read-only': true });
  if (name === undefined || isChild || isOn(properties.get('read-only'))) return [readOnly];
  const node = `thunderlan-disk-${index}`;
  const drive = { id: name, if: 'none', driver: 'raw', 'file.driver': 'raw', 'file.file': node };
  return [editProperties(readOnly, [], { 'node-name': node }), '-drive', editProperties('', [], drive)];
}

function drive(text: string): string {
  const properties = propertiesOf(text);
  const node = properties.get('node-name');
  const plain = editProperties(text, ['snapshot', 'nosnapshot', 'rw']).replace(WRITABLE_FOLDER, '');
  // A device must find the overlay by that name, not the image under it.
  return node === undefined || properties.has('id')
    ? plain
    : editProperties(plain, ['node-name'], { id: node });
}

/** Persistent memory is a disk, so it gets a private view of its file. Other memory needs no file. */
function memoryBackend(text: string, line: CommandLine, scratch: string): string {
  const properties = propertiesOf(text);
  const isDisk = line
    .values('device')
    .some(
      (device) =>
        /nvdimm|virtio-pmem/.test(device) && propertiesOf(device).get('memdev') === properties.get('id'),
    );
  if (!isDisk)
    return editProperties(text, FILE_BACKEND_KEYS).replace('memory-backend-file', 'memory-backend-memfd');
  // QEMU would make the file, or lengthen an empty one.
  const existing = (path: string): string =>
    statSync(path, { throwIfNoEntry: false })?.size ? path : scratch;
  return editProperties(replace(text, ['mem-path'], existing), ['share', 'discard-data'], { share: false });
}

function object(text: string, line: CommandLine, scratch: string): string {
  const type = kindOf(text, 'qom-type');
  if (type === 'memory-backend-file') return memoryBackend(text, line, scratch);
  return type === 'filter-dump' ? replace(text, ['file'], output) : text;
}

function device(text: string): string {
  const driver = kindOf(text, 'driver');
  if (FOREIGN_DEVICES.test(driver) || propertiesOf(text).has('jsonfile')) refuse(`-device ${driver}`);
  return driver === 'usb-mtp' ? editProperties(text, ['readonly'], { readonly: true }) : text;
}

function audio(text: string): string {
  if (kindOf(text, 'driver') !== 'wav') return text;
  return editProperties(text, ['path'], { path: NOWHERE });
}

function port(text: string): string {
  const [, prefix, path] = /^((?:mon:)?file:)(.*)$/s.exec(text) ?? [];
  if (prefix) return prefix + output(path);
  return replace(text, ['logfile'], output);
}

/** The value of one option, changed so that QEMU writes to no file for it. */
function harmless(option: string, text: string, line: CommandLine, scratch: string): string {
  if (IMAGE_OPTIONS.test(option)) return text.replace(WRITABLE_FOLDER, '');
  if (PORT_OPTIONS.test(option)) return port(text);
  if (LOG_OPTIONS.test(option)) return output(text);
  switch (option) {
    case 'drive':
      return drive(text);
    case 'object':
      return object(text, line, scratch);
    case 'device':
      return device(text);
    case 'audio':
    case 'audiodev':
      return audio(text);
    case 'virtfs':
    case 'fsdev':
      return editProperties(text, ['readonly', 'noreadonly'], { readonly: true });
    case 'chardev':
      return replace(text, kindOf(text, 'backend') === 'file' ? ['path', 'logfile'] : ['logfile'], output);
    case 'trace':
      return replace(text, ['file'], output);
    case 'mem-path':
      return statSync(text, { throwIfNoEntry: false })?.isDirectory() ? text : scratch;
    case 'pidfile':
      return join(scratch, 'pid');
    case 'set':
      if (/^(chardev|fsdev|object)\./.test(text)) refuse(`-set ${text}`);
      return text.replace(/^(drive\.[^=]*\.snapshot)=.*/s, '$1=on').replace(WRITABLE_FOLDER, '');
    case 'net':
    case 'netdev':
    case 'nic':
      if (propertiesOf(text).has('smb')) refuse(`smb= in -${option}`);
      return text.includes('-file:') ? refuse(`a guestfwd to a file in -${option}`) : text;
    case 'icount':
      return propertiesOf(text).get('rr') === 'record' ? refuse('-icount rr=record') : text;
    case 'tpmdev':
      return refuse('-tpmdev');
    default:
      return text;
  }
}

/** A copy of a -readconfig file, with each section changed as its option would be. */
function configFile(path: string, copy: string, line: CommandLine, scratch: string): string {
  if (!existsSync(path)) return path;
  const { options } = new CommandLine(['-readconfig', path]);
  writeConfig(
    copy,
    options.map(([option, text]) => [option, harmless(option, text, line, scratch)]),
  );
  return copy;
}

/**
 * The same machine, but that it writes to no file of the user's. Disks get temporary overlays, folders turn read-only,
 * logs go nowhere, and what cannot be held back is refused. Files of its own go to `scratch`.
 */
export function withSnapshot(args: string[], scratch: string): string[] {
  const line = new CommandLine(args);
  const changed = args.flatMap((arg, index) => {
    const option = optionName(args[index - 1] ?? '') ?? '';
    if (option === 'blockdev') return blockdev(arg, line, index);
    if (option === 'readconfig') return configFile(arg, join(scratch, `config-${index}`), line, scratch);
    return harmless(option, arg, line, scratch);
  });
  return [...changed, '-snapshot'];
}
