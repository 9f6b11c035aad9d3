/** What a saved machine holds besides QEMU's own data. docs/contributing/saved-format.md describes the format. */
import * as v from 'valibot';

const count = v.pipe(v.number(), v.safeInteger(), v.minValue(0));
const bytes = v.instance(Buffer);
const texts = v.array(v.string());
const optionalText = v.optional(v.string());

/** A stretch of the saved file. */
const EXTENT = v.object({ offset: count, size: count });

const DISK_FILE = v.object({
  path: v.string(),
  size: count,
  /** Its inode and times. While they are the same, its contents need not be read. */
  stamp: v.string(),
  digest: bytes,
  /** The file's own bytes. Since version 2. */
  copy: v.optional(EXTENT),
});

const DRIVE = v.object({
  /** Its -drive id, or else the path of its device. */
  name: v.string(),
  medium: v.optional(v.object({ filename: v.string(), format: v.string(), readOnly: v.boolean() })),
  files: v.array(DISK_FILE),
  /** The image and its backing files, from the top down. Since version 2. */
  layers: v.optional(v.array(v.object({ path: v.string(), format: v.string() }))),
  /** Its `fat:` folders. Since version 2. */
  folders: v.optional(v.array(v.object({ path: v.string(), digest: bytes }))),
  /** The digest of what the guest would read, if only QEMU can read it. Since version 2. */
  contents: v.optional(bytes),
  /** The guest's writes, as a qcow2 image, if they did not go to the files. */
  overlay: v.optional(EXTENT),
});

/** A memory backend's file. */
const MEMORY = v.object({ id: v.string(), file: DISK_FILE });

const CARD = v.object({
  options: v.object({
    board: v.string(),
    mac: v.string(),
    mode: v.picklist(['fast', 'faithful']),
    netdev: v.string(),
    partner: v.string(),
    rules: optionalText,
    eeprom: optionalText,
    rom: optionalText,
    bus: optionalText,
    addr: optionalText,
  }),
  eeprom: v.pipe(bytes, v.length(256)),
  rom: v.optional(bytes),
  config: v.pipe(bytes, v.length(256)),
  /** What `ctl forward` has changed. */
  forwards: v.object({ added: texts, removed: texts }),
  /** The adapter checks this, by a version of its own. */
  state: v.unknown(),
});

/** What only a guest of the test API has. */
const LAB = v.object({
  shell: v.object({ ready: v.boolean(), commands: count }),
  /** What the built-in guest boots, should it reboot. */
  builtIn: v.optional(
    v.object({ kernel: v.string(), quickBoot: v.boolean(), append: v.string(), initramfs: EXTENT }),
  ),
});

export const DESCRIPTION = v.object({
  /** QEMU's arguments, without those that we add. */
  args: texts,
  /** What the -readconfig files among them said. */
  config: texts,
  /** How many of those sections each file had. Since version 2. */
  sections: v.optional(v.array(count)),
  /** With its version, since a later QEMU means another machine by `pc`. */
  machineType: v.pipe(v.string(), v.regex(/^[\w.-]+$/)),
  /** The run's working folder, which all relative paths here start from. Since version 2. */
  folder: optionalText,
  /** The folder that the save was written to. Since version 2. */
  savedIn: optionalText,
  /** The paths here that led through a link, each with where it led. Since version 2. */
  links: v.optional(v.array(v.tuple([v.string(), v.string()]))),
  drives: v.array(DRIVE),
  /** Since version 2. */
  memory: v.optional(v.array(MEMORY)),
  cards: v.pipe(v.array(CARD), v.minLength(1)),
  lab: v.optional(LAB),
});

export type Description = v.InferOutput<typeof DESCRIPTION>;
export type Extent = v.InferOutput<typeof EXTENT>;
export type DiskFile = v.InferOutput<typeof DISK_FILE>;
export type SavedDrive = v.InferOutput<typeof DRIVE>;
export type SavedMemory = v.InferOutput<typeof MEMORY>;
export type SavedCard = v.InferOutput<typeof CARD>;
export type SavedLab = v.InferOutput<typeof LAB>;
