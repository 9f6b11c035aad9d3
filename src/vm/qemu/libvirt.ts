const NAMESPACE = 'http://libvirt.org/schemas/domain/qemu/1.0';

function attribute(text: string): string {
  return `'${text.replace(/[&<'\t\n\r]/g, (character) => `&#${character.charCodeAt(0)};`)}'`;
}

/** What goes inside a libvirt <domain>: shared memory, and these arguments for its QEMU. */
export function libvirtXml(qemuArgs: string[]): string {
  return [
    '<memoryBacking>',
    "  <source type='memfd'/>",
    "  <access mode='shared'/>",
    '</memoryBacking>',
    `<qemu:commandline xmlns:qemu='${NAMESPACE}'>`,
    ...qemuArgs.map((arg) => `  <qemu:arg value=${attribute(arg)}/>`),
    '</qemu:commandline>',
  ].join('\n');
}
