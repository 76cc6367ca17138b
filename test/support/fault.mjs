// Preloaded into a real worker, to strike at an exact point of a step. FAULT is "what phase step".
import { Buffer } from 'node:buffer';
import { once } from 'node:events';
import { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { isMainThread, Worker } from 'node:worker_threads';
import { decode, encode } from '@msgpack/msgpack';
import { WebSocket } from 'ws';

const [what, phase, step] = process.env.FAULT.split(' ');
// The control socket is then a TLS socket too, so the frames of TLS links are left alone.
const overHttps = process.argv.some((arg) => arg.startsWith('https:'));
let struck = false;

function isDue(atPhase, atStep) {
  const due = !struck && atPhase === phase && atStep >= Number(step);
  struck ||= due;
  if (due && what.startsWith('SIG')) process.kill(process.pid, what);
  return due;
}

/** What a link sends in the place of `frame`. */
function strike(frame) {
  const bytes = Buffer.from(frame.buffer, frame.byteOffset, frame.length);
  // In a ring of three, hops 0 and 1 reduce and hops 2 and 3 gather.
  const due =
    bytes[0] === 1 &&
    isDue(bytes.readUInt32LE(12) < 2 ? 'reduce-scatter' : 'all-gather', bytes.readUInt32LE(8));
  const damaged = {
    truncate: frame.subarray(0, 23),
    oversize: new Uint8Array(100_000),
    flip: frame.map((byte, at) => (at === 22 ? byte ^ 64 : byte)),
  };
  if (!due || !damaged[what]) return frame;
  process.stderr.write('A frame was damaged.\n');
  return damaged[what];
}

if (isMainThread) {
  const { RTCDataChannel } = await import('node-datachannel/polyfill');
  const { send } = RTCDataChannel.prototype;
  RTCDataChannel.prototype.send = function (frame) {
    send.call(this, strike(frame));
  };

  // A TLS link writes a frame's length, and then the frame.
  // A socket that dials takes its `write` from `Socket`, whatever `TLSSocket` has.
  const { write } = Socket.prototype;
  let writes = 0;
  Socket.prototype.write = function (...args) {
    if (!(this instanceof TLSSocket) || overHttps) return write.apply(this, args);
    if (++writes % 2 === 1) return true;
    const frame = strike(args[0]);
    write.call(this, Buffer.from(Uint32Array.of(frame.length).buffer));
    return write.call(this, frame);
  };

  const { send: sendPacket } = WebSocket.prototype;
  const released = once(process, 'SIGUSR2');
  WebSocket.prototype.send = function (packet) {
    const [message] = typeof packet === 'string' ? [{}] : decode(packet);
    if (what === 'featureless' && message.type === 'hello')
      sendPacket.call(this, encode([{ ...message, features: undefined }], { ignoreUndefined: true }));
    else if (isDue(message.type, message.step ?? 0)) released.then(() => sendPacket.call(this, packet));
    else sendPacket.call(this, packet);
  };

  const { postMessage } = Worker.prototype;
  let heap;
  Worker.prototype.postMessage = function (request) {
    const { method, args } = request;
    if (method === 'open') heap = args[0].shared;
    if (what === 'lie' && method === 'probe') args[1].inputs[0].fill(0);
    if (method === 'compute' && what === 'poison' && phase !== 'local' && args[0] >= Number(step))
      args[1][0][0]?.inputs[0].fill(NaN);
    if (method === 'trainLocally' && what === 'poison') args[0][0].batches[0].inputs[0].fill(NaN);
    if (method === 'compute' && what === 'stall' && isDue(method, args[0])) return;
    postMessage.call(this, request);
    if (what === 'corrupt' && isDue(method, args[0]))
      new Float32Array(heap.memory.buffer, heap.layout.state.address)[0] += 1;
    else if (what.startsWith('SIG')) isDue(method, args[0]);
  };
} else if (what === 'lose-gpu') {
  const { globals } = await import('webgpu');
  const { createCommandEncoder } = globals.GPUDevice.prototype;
  let encoders = 0;
  // A step makes a few of these, and warming up at most a dozen.
  globals.GPUDevice.prototype.createCommandEncoder = function () {
    if (++encoders === 30) this.destroy();
    return createCommandEncoder.call(this);
  };
}
