// The command lines of the `perf` and `relay` examples, over udx-native. `compare` starts it.

const { once } = require('node:events')
const { writeSync } = require('node:fs')
const { parseArgs } = require('node:util')
const UDX = require('udx-native')

// The same as quinn's. The kernel may grant less.
const SOCKET_BUFFER = 4 << 20

const NAMES = ['bind', 'remote', 'left', 'right', 'bytes', 'size', 'streams', 'count', 'first-id']
const OPTIONS = Object.fromEntries(NAMES.map((name) => [name, { type: 'string' }]))

let options
const udx = new UDX()

function option(name, fallback) {
  const value = options[name] ?? fallback
  if (value === undefined) throw new Error(`--${name} is missing`)
  return value
}

function positive(name, fallback) {
  const value = option(name, fallback)
  if (!/^[1-9]\d*$/.test(value)) throw new Error(`--${name} ${value} is not a positive integer`)
  return Number(value)
}

function address(name) {
  const match = /^\[?(.+?)\]?:(\d+)$/.exec(option(name))
  if (!match) throw new Error(`--${name} ${option(name)} is not an address and port`)
  return [Number(match[2]), match[1]]
}

function connect(socket, id, peer) {
  const stream = udx.createStream(id).on('error', fail)
  stream.connect(socket, id, ...address(peer))
  return stream
}

function connectAll(socket) {
  const length = positive('streams', 1)
  const firstId = positive('first-id', 1)
  const streams = Array.from({ length }, (_, index) => connect(socket, firstId + index, 'remote'))
  announceReady()
  return streams
}

// The runner times these two lines, so they must not wait for the event loop.
function announceReady() {
  writeSync(2, 'ready\n')
}

function report(fields) {
  writeSync(1, JSON.stringify(fields) + '\n')
}

function fail(error) {
  writeSync(2, `native.js: ${error.message}\n`)
  process.exit(1)
}

async function send(socket) {
  const bytes = positive('bytes')
  const block = Buffer.alloc(positive('size', 65536), 0x5a)
  await Promise.all(connectAll(socket).map((stream) => fill(stream, block, bytes)))
}

async function fill(stream, block, bytes) {
  stream.resume()
  for (let left = bytes; left > 0; left -= block.length) {
    const chunk = left < block.length ? block.subarray(0, left) : block
    if (!stream.write(chunk)) await once(stream, 'drain')
  }
  stream.end()
}

async function recv(socket) {
  let bytes = 0
  const drain = async (stream) => {
    stream.on('data', (chunk) => (bytes += chunk.length))
    await once(stream, 'end')
    stream.end()
  }
  await Promise.all(connectAll(socket).map(drain))
  report({ bytes })
}

async function ping(socket) {
  const count = positive('count')
  const message = Buffer.alloc(positive('size', 64), 0x5a)
  const [stream] = connectAll(socket)
  const micros = []
  let missing, started

  const ask = () => {
    missing = message.length
    started = performance.now()
    stream.write(message)
  }
  await new Promise((resolve) => {
    stream.on('data', (chunk) => {
      missing -= chunk.length
      if (missing > 0) return
      micros.push((performance.now() - started) * 1000)
      if (micros.length < count) ask()
      else resolve()
    })
    ask()
  })

  micros.sort((a, b) => a - b)
  const percentile = (percent) => micros[Math.ceil((count * percent) / 100) - 1]
  report({ p50_us: percentile(50), p99_us: percentile(99) })
  stream.end()
}

function echo(socket) {
  const [stream] = connectAll(socket)
  stream.on('data', (chunk) => stream.write(chunk)).on('end', () => stream.end())
}

function relay(socket) {
  const left = connect(socket, 1, 'left')
  const right = connect(socket, 2, 'right')
  left.relayTo(right)
  right.relayTo(left)
  announceReady()
}

async function main() {
  const { values, positionals } = parseArgs({
    options: { ...OPTIONS, json: { type: 'boolean' } },
    allowPositionals: true
  })
  options = values
  const role = [send, recv, ping, echo, relay].find(({ name }) => name === positionals[0])
  if (!role) throw new Error('the first argument must be send, recv, ping, echo or relay')

  const socket = udx.createSocket()
  socket.bind(...address('bind'))
  socket.setRecvBufferSize(SOCKET_BUFFER)
  socket.setSendBufferSize(SOCKET_BUFFER)
  // Closing the socket after its last stream lets the process end.
  socket.once('idle', () => socket.close())
  await role(socket)
}

main().catch(fail)
