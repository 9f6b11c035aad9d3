/** QEMU's -snapshot passes over -blockdev, and gives way to `snapshot=off`. This closes those gaps. */
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CommandLine, optionName } from './command-line.ts';
import { editProperties, isOn, propertiesOf } from '../../host/properties.ts';

/** The keys by which one block node names another. */
const CHILD = /(^|\.)(file|backing|data-file|image|test|raw|log|target|children\.\d+)$/;
const WRITABLE_FOLDER = /(?<=(?:^|[=,"])fat:(?:\w+:)*)rw:/;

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
  const plain = editProperties(text, ['snapshot', 'nosnapshot']);
  // A device must find the overlay by that name, not the image under it.
  return node === undefined || properties.has('id')
    ? plain
    : editProperties(plain, ['node-name'], { id: node });
}

/** Persistent memory is a disk too. */
function memoryBackend(text: string, line: CommandLine): string {
  const id = propertiesOf(text).get('id');
  const isDisk = line
    .values('device')
    .some((device) => /nvdimm|virtio-pmem/.test(device) && propertiesOf(device).get('memdev') === id);
  return isDisk ? editProperties(text, [], { share: false }) : text;
}

function configFile(path: string, copy: string): string {
  if (!existsSync(path)) return path;
  const lines = readFileSync(path, 'latin1').split('\n');
  const kept = lines.map((text) => (/^\s*snapshot\s*=/.test(text) ? '' : text.replace(WRITABLE_FOLDER, '')));
  writeFileSync(copy, kept.join('\n'), 'latin1');
  return copy;
}

/** The same machine, but that all its writes go to temporary overlays. Copies of config files go to `scratch`. */
export function withSnapshot(args: string[], scratch: string): string[] {
  const line = new CommandLine(args);
  const changed = args.flatMap((arg, index) => {
    const option = optionName(args[index - 1] ?? '') ?? '';
    if (option === 'blockdev') return blockdev(arg, line, index);
    if (option === 'object') return memoryBackend(arg, line);
    if (option === 'readconfig') return configFile(arg, join(scratch, `config-${index}`));
    if (option === 'set') return arg.replace(/^(drive\.[^=]*\.snapshot)=.*/s, '$1=on');
    if (option === 'drive') return drive(arg).replace(WRITABLE_FOLDER, '');
    return /^[hf]d[a-d]$/.test(option) ? arg.replace(WRITABLE_FOLDER, '') : arg;
  });
  return [...changed, '-snapshot'];
}
