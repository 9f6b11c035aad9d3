import { IRQ_COUNT, Irq, IrqAction, IrqData, IrqInfoFlag } from '../../../protocol/constants.ts';
import { RequestError } from '../../../protocol/errors.ts';
import type { Message } from '../../../protocol/framing.ts';
import { IrqInfo, SetIrqs } from '../../../protocol/payloads.ts';
import { EventFd } from '../../host/eventfd.ts';
import type { Intx } from './intx.ts';

/** The error interrupt is never raised. It is offered because QEMU warns about a device without it. */
function vectorCount(index: number): number {
  if (index >= IRQ_COUNT) throw new RequestError(`there is no interrupt index ${index}`);
  return index === Irq.INTX || index === Irq.ERROR ? 1 : 0;
}

function takeEventFd({ fds }: Message): EventFd | undefined {
  if (fds.length === 0) return undefined;
  const event = fds.length === 1 ? EventFd.adopt(fds[0]) : undefined;
  if (!event) throw new RequestError('it needs exactly one descriptor, an eventfd');
  fds.pop();
  return event;
}

/** DEVICE_GET_IRQ_INFO and DEVICE_SET_IRQS, for a function whose only interrupt is INTx. */
export class IrqRequests {
  private readonly request = { argsz: 0, flags: 0, index: 0, start: 0, count: 0 };

  constructor(private readonly intx: Intx) {}

  info(message: Message): Buffer {
    const { index } = IrqInfo.decode(message);
    const level = index === Irq.INTX ? IrqInfoFlag.MASKABLE | IrqInfoFlag.AUTOMASKED : 0;
    return IrqInfo.encode({
      argsz: IrqInfo.size,
      flags: IrqInfoFlag.EVENTFD | level,
      index,
      count: vectorCount(index),
    });
  }

  set(message: Message): void {
    const { flags, index, start, count } = SetIrqs.decode(message, this.request);
    const data = flags & IrqData.ANY;
    const action = flags - data;
    const validData = data === IrqData.NONE || data === IrqData.BOOL || data === IrqData.EVENTFD;
    const validAction =
      action === IrqAction.MASK || action === IrqAction.UNMASK || action === IrqAction.TRIGGER;
    if (!validData || !validAction)
      throw new RequestError('the flags must name one data type and one action');
    if (start !== 0 || count > vectorCount(index)) throw new RequestError('there is no such vector');
    if (message.fds.length > (data === IrqData.EVENTFD ? count : 0))
      throw new RequestError('it came with stray descriptors');

    if (count === 0) {
      if (flags !== (IrqData.NONE | IrqAction.TRIGGER))
        throw new RequestError('a count of 0 can only disable');
      if (index === Irq.INTX) this.intx.disable();
    } else if (index === Irq.INTX) {
      if (data === IrqData.EVENTFD) this.assign(action, message);
      else if (data === IrqData.NONE || readBool(message)) this.act(action);
    }
  }

  private assign(action: number, message: Message): void {
    if (action === IrqAction.MASK) throw new RequestError('masking by eventfd is not offered');
    if (action === IrqAction.TRIGGER) this.intx.setTrigger(takeEventFd(message));
    else this.intx.setUnmaskEvent(takeEventFd(message));
  }

  private act(action: number): void {
    if (action === IrqAction.TRIGGER) this.intx.fire();
    else this.intx.mask(action === IrqAction.MASK);
  }
}

function readBool({ bytes, start, end }: Message): boolean {
  if (start + SetIrqs.size >= end) throw new RequestError('the boolean is missing');
  return bytes[start + SetIrqs.size] !== 0;
}
