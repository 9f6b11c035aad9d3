/** Changes to how QEMU's arguments open a disk image. */
import { editProperties, propertiesOf } from '../../host/properties.ts';
import { optionValue } from './arguments.ts';
import { editOptions, type Argument, type CommandLine } from './command-line.ts';
import type { Layer } from './drives.ts';

/** `-hda FILE` and its like as the -drive that they stand for. */
function asDrive(option: Argument): Argument {
  const { name, value = '' } = option;
  const [, kind, letter] = /^([hf])d([a-d])$/.exec(name || 'hda') ?? [];
  const index = 'abcd'.indexOf(letter);
  const place = kind ? `${kind === 'h' ? 'media=disk' : 'if=floppy'},index=${index}` : 'media=cdrom,index=2';
  if (!kind && name !== 'cdrom') return option;
  return { word: '-drive', name: 'drive', value: `${place},file=${optionValue(value)}` };
}

function imageOf({ name, value = '' }: Argument, line: CommandLine): string | undefined {
  if (name !== 'drive' && name !== 'blockdev') return undefined;
  const properties = propertiesOf(value);
  const file = properties.get('file');
  if (file === undefined || name === 'drive') return file ?? properties.get('file.filename');
  const nodes = line.values('blockdev').map(propertiesOf);
  return nodes.find((node) => node.get('node-name') === file)?.get('filename');
}

/** Leaves a drive empty if its image is `unwanted`, and gives an image the backing files that `backingOf` names. */
export function editImages(
  args: string[],
  scratch: string,
  unwanted: (path: string) => boolean,
  backingOf: (path: string) => Layer[],
): string[] {
  return editOptions(args, scratch, (given, line) => {
    const option = asDrive(given);
    const { name, value = '' } = option;
    const path = imageOf(option, line);
    if (path === undefined) return given;
    if (name === 'drive' && unwanted(path))
      return { ...option, value: editProperties(value, ['file', 'filename', 'format', 'driver']) };
    const layers = backingOf(path);
    if (layers.length === 0 || [...propertiesOf(value).keys()].some((key) => key.startsWith('backing')))
      return given;
    const backing = layers.reduceRight<object | undefined>(
      (under, { path: filename, format }) => ({
        driver: format,
        file: { driver: 'file', filename },
        ...(under && { backing: under }),
      }),
      undefined,
    );
    return { ...option, value: editProperties(value, [], { backing: backing ?? {} }) };
  });
}
