// A udx-native peer on loopback. It prints `ready on ADDRESS` to standard error, and exits with 0
// after a clean close, or with one line and 1 after an error.
//
//   pipe     joins standard input and output to a stream
//   mirror   sends back each message and each frame, reversed; the message `destroy` is obeyed
//   relay    relays between --left (ids 1) and --right (ids 2)
//
// A stream takes --id, --remote-id, --seq and --ack. It connects to --remote, or without that, from
// its firewall. With --direct-id it has a second socket, the second address of the `ready` line,
// and moves to that: towards --direct once data arrives, or else when a packet arrives there.
// With --late it then waits that many milliseconds. It prints `moved` when the move is complete.

const { setTimeout } = require('node:timers/promises')
const { parseArgs } = require('node:util')
const UDX = require('udx-native')

const names = ['remote', 'id', 'remote-id', 'seq', 'ack', 'direct', 'direct-id', 'late', 'left', 'right']
const { values: flags, positionals } = parseArgs({
  options: Object.fromEntries(names.map((name) => [name, { type: 'string' }])),
  allowPositionals: true
})
const number = (name, fallback) => Number(flags[name] ?? fallback)

const udx = new UDX()
const sockets = []

function bind() {
  const socket = udx.createSocket()
  socket.bind(0, '127.0.0.1')
  sockets.push(socket)
  return socket
}

function portAndHost(address) {
  const [host, port] = address.split(':')
  return [Number(port), host]
}

function open(framed) {
  const socket = bind()
  const direct = flags['direct-id'] && bind()
  const stream = udx.createStream(number('id', 1), { seq: number('seq', 0), framed, firewall })

  function connect(port, host) {
    stream.connect(socket, number('remote-id', 1), port, host, { ack: number('ack', 0) })
  }

  let isMoving = false
  async function move(port, host) {
    if (isMoving) return
    isMoving = true
    if (flags.late) await setTimeout(number('late'))
    // With nothing in flight, this returns null rather than a promise.
    await stream.changeRemote(direct, number('direct-id'), port, host)
    console.error('moved')
  }

  // It returns whether to refuse the packet.
  function firewall(arrivedOn, port, host) {
    if (!stream.connected) connect(port, host)
    else if (arrivedOn === direct && stream.socket !== direct) move(port, host)
    return false
  }

  if (flags.remote) connect(...portAndHost(flags.remote))
  if (flags.direct) stream.once('data', () => move(...portAndHost(flags.direct)))
  stream.on('close', () => sockets.forEach((socket) => socket.close()))
  stream.on('error', (error) => {
    console.error(`error: ${error.code}`)
    process.exit(1)
  })
  return stream
}

function pipe() {
  const stream = open(false)
  stream.on('data', (data) => process.stdout.write(data))
  if (stream.connected) process.stdin.pipe(stream)
  else stream.once('connect', () => process.stdin.pipe(stream))
}

function mirror() {
  const stream = open(true)
  let unread = Buffer.alloc(0)
  stream.on('message', (message) => {
    if (message.toString() === 'destroy') stream.destroy()
    else stream.trySend(Buffer.from(message).reverse())
  })
  stream.on('end', () => stream.end())
  stream.on('data', (data) => {
    unread = Buffer.concat([unread, data])
    while (unread.length >= 3 && unread.length >= 3 + unread.readUIntLE(0, 3)) {
      const frame = unread.subarray(0, 3 + unread.readUIntLE(0, 3))
      unread = unread.subarray(frame.length)
      frame.subarray(3).reverse()
      stream.write(frame)
    }
  })
}

function relay() {
  const socket = bind()
  const [left, right] = [udx.createStream(1), udx.createStream(2)]
  left.relayTo(right)
  right.relayTo(left)
  left.connect(socket, 1, ...portAndHost(flags.left))
  right.connect(socket, 2, ...portAndHost(flags.right))
}

const roles = { pipe, mirror, relay }
roles[positionals[0]]()
console.error('ready on', ...sockets.map((socket) => `127.0.0.1:${socket.address().port}`))
