//! Reads any bytes as a story of hostile packets, application calls and passing time, and checks
//! what must hold through all of them. The `connection` fuzz target runs this too.

use std::net::IpAddr;
use std::ops::Range;
use std::time::Duration;

use crate::proto::{
    Allowance, Config, Connection, Failure, Grants, MAX_BATCH_LEN, MIN_RECEIVE_LIMIT, Path,
    SocketKey, Time,
};
use crate::wire::{self, Flags, HEADER_LEN, Header, Packet, Seq};

/// The longest pause that `docs/protocol.md` allows between paced packets.
const MAX_PAUSE: Duration = Duration::from_secs(10);
/// A connection that asks this often in a row for a call that then does nothing is spinning.
const MAX_IDLE_CALLS: usize = 4;
/// The lengths of the peer's packets, in turn. One is longer than any MTU allows.
const LENGTHS: [usize; 11] = [1, 1452, 1152, 0, 1452, 700, 1452, 1, 1472, 1452, 2000];
const WINDOWS: [u32; 8] = [4 << 20, 4 << 20, 0, 0, 1, 1500, 20_000, u32::MAX];

pub fn abuse(input: &[u8]) {
    let mut story = Story::new(input);
    while story.input.len() > 0 {
        story.take_turn();
    }
    story.fall_silent();
}

pub fn allowance(most: usize) -> Allowance {
    Allowance { initial_window: most, most }
}

/// What the peer's packet `number` holds, if it is DATA.
fn peer_payload(number: u32) -> impl Iterator<Item = u8> {
    std::iter::repeat_n(number as u8, LENGTHS[number as usize % LENGTHS.len()])
}

fn own_bytes(offsets: Range<u64>) -> impl Iterator<Item = u8> {
    offsets.map(|offset| (offset ^ (offset >> 8)) as u8)
}

struct Story<'a> {
    input: std::slice::Iter<'a, u8>,
    config: Config,
    connection: Connection,
    now: Time,
    /// What the connection has yet to read, if it is to read anything.
    expected: Box<dyn Iterator<Item = u8>>,
    /// The part of the stream in each packet that the connection has sent.
    sent: Vec<Range<u64>>,
    /// The ack that the connection last sent.
    heard_ack: Seq,
    is_connected: bool,
    is_orphaned: bool,
}

impl<'a> Story<'a> {
    fn new(input: &'a [u8]) -> Self {
        let mut input = input.iter();
        let bits = input.next().map_or(0, |&bits| usize::from(bits));
        let config = Config {
            timeout: Duration::from_millis([15_000, 10][bits & 1]),
            send_limit: [256 << 10, 4 << 10][bits >> 1 & 1],
            receive_limit: [1 << 20, MIN_RECEIVE_LIMIT][bits >> 2 & 1],
            seq: Seq([0, u32::MAX - 5][bits >> 3 & 1]),
            ack: Seq([0, u32::MAX - 5][bits >> 4 & 1]),
            seed: bits as u32,
        };
        Self {
            input,
            config,
            connection: Connection::new(&config),
            now: Time::ORIGIN,
            expected: Box::new((0..).flat_map(peer_payload)),
            sent: Vec::new(),
            heard_ack: config.ack,
            is_connected: false,
            is_orphaned: false,
        }
    }

    fn byte(&mut self) -> u8 {
        self.input.next().copied().unwrap_or(0)
    }

    /// From 0 to 15 × 2¹⁵, with small numbers as likely as large ones.
    fn amount(&mut self) -> usize {
        let byte = usize::from(self.byte());
        (byte & 15) << (byte >> 4)
    }

    /// Mostly a little after `base`, at times a little before it, and at times anywhere.
    fn seq_near(&mut self, base: Seq) -> Seq {
        match self.byte() {
            0..64 => base,
            step @ 64..192 => base.plus(u64::from(step % 8)),
            192..224 => base.plus(self.amount() as u64),
            step @ 224..248 => Seq(base.0.wrapping_sub(u32::from(step - 223))),
            248..252 => base.plus((1 << 31) - 2 + u64::from(self.byte() % 4)),
            252.. => Seq(u32::from_le_bytes([(); 4].map(|()| self.byte()))),
        }
    }

    fn take_turn(&mut self) {
        let action = self.byte();
        let is_usable = self.connection.outcome().is_none() && !self.is_orphaned;
        match action & 127 {
            0..56 => self.receive(),
            56..72 => self.now = self.now + Duration::from_micros(self.amount() as u64 * 50),
            72..88 => self.now = self.now.max(self.connection.poll_timeout().unwrap_or(self.now)),
            88..96 => self.read(),
            96..125 if is_usable => self.use_stream(action & 127),
            125 if self.byte() < 64 => self.orphan(),
            126 if self.byte() < 16 => self.connection.destroy(self.now),
            127 => self.connection.on_socket_closing(self.now),
            _ => {}
        }
        // The driver does not get a turn after everything.
        if action < 192 {
            self.drive();
        }
        assert!(self.connection.receive_memory() <= self.config.receive_limit);
        assert!(self.connection.acked() <= self.sent.last().map_or(0, |last| last.end));
    }

    fn use_stream(&mut self, action: u8) {
        let amount = self.amount();
        let connection = &mut self.connection;
        match action {
            _ if !self.is_connected || action == 96 => {
                let ip = [IpAddr::from([1; 4]), IpAddr::from([1_u8; 16])][amount % 2];
                let path = Path { socket: SocketKey(0), addr: (ip, 1).into(), local_ip: None };
                connection.start_path(self.now, path, amount as u32, 0);
                self.is_connected = true;
            }
            97 => {
                connection.set_keepalive((amount > 0).then(|| Duration::from_millis(amount as _)))
            }
            98 => connection.set_receive_allowance(allowance(amount * 4)),
            99 => connection.finish(),
            _ if connection.is_finished() => {}
            _ => {
                let (start, len) = (connection.written(), amount.min(connection.send_room()));
                connection
                    .send_buffer()
                    .push_shared(own_bytes(start..start + len as u64).collect());
            }
        }
    }

    fn orphan(&mut self) {
        self.is_orphaned = true;
        self.connection.orphan(self.now, 0);
    }

    fn read(&mut self) {
        let most = self.amount();
        self.connection.read(most, |piece| {
            assert!(self.expected.by_ref().take(piece.len()).eq(piece.iter().copied()));
        });
    }

    fn receive(&mut self) {
        let flags = match self.byte() {
            common @ 0..240 => [Flags::DATA, Flags::SACK, Flags::BARE_ACK][usize::from(common % 3)],
            240.. => Flags(self.byte()),
        };
        let acked = self.connection.acked();
        let first = self.sent.partition_point(|packet| packet.start < acked);
        let ack = self.seq_near(self.config.seq.plus(first as u64));
        let (seq, window) = (self.seq_near(self.heard_ack), WINDOWS[usize::from(self.byte() % 8)]);
        let ranges = if flags.has(Flags::SACK) { self.byte() % 64 } else { 0 };
        let has_payload = flags.has(Flags::DATA | Flags::MESSAGE);
        let ranges = if has_payload { ranges % 32 } else { ranges };

        let mut datagram = Vec::new();
        let data_offset = if has_payload { ranges * 8 } else { 0 };
        Header { flags, data_offset, id: 0, window, seq, ack }.write(&mut datagram);
        let (mut end, steps) = (ack, [(); 2].map(|()| self.seq_near(Seq(1)).0.into()));
        for _ in 0..ranges {
            let start = end.plus(steps[0]);
            end = start.plus(steps[1]);
            wire::write_sack_range(start..end, &mut datagram);
        }
        if has_payload {
            datagram.extend(peer_payload(seq.0.wrapping_sub(self.config.ack.0)));
        }
        if let Some(packet) = Packet::parse(&datagram) {
            self.connection.handle_packet(self.now, &packet);
        }
    }

    fn drive(&mut self) {
        for _ in 0..MAX_IDLE_CALLS {
            self.connection.handle_timeout(self.now);
            self.transmit();
            if self.connection.poll_timeout().is_none_or(|deadline| deadline > self.now) {
                return;
            }
        }
        panic!("the connection spins on its timer");
    }

    fn transmit(&mut self) {
        let (mut batch, mut idle_calls) = (Vec::new(), 0);
        while self.connection.wants_transmit() {
            if let Some(transmit) =
                self.connection.poll_transmit(self.now, Grants::UNLIMITED, &mut batch)
            {
                assert!(batch.len() <= MAX_BATCH_LEN);
                assert!((HEADER_LEN..=1472).contains(&transmit.segment_len));
                batch.chunks(transmit.segment_len).for_each(|packet| self.check_sent(packet));
                idle_calls = 0;
            } else {
                idle_calls += 1;
                assert!(idle_calls < MAX_IDLE_CALLS, "the connection spins on transmitting");
            }
        }
    }

    /// Numbers are used in order, and each always stands for the same bytes.
    fn check_sent(&mut self, datagram: &[u8]) {
        let Some(Packet { header, payload, .. }) = Packet::parse(datagram) else {
            panic!("a malformed packet was sent: {datagram:?}");
        };
        if self.connection.outcome() == Some(Err(Failure::Reset)) {
            return assert_eq!(
                header.flags,
                Flags::BARE_ACK,
                "only a confirmation follows a reset"
            );
        }
        assert!(header.ack.ahead_of(self.heard_ack).is_some(), "the ack went back");
        self.heard_ack = header.ack;
        if header.is_disguised_heartbeat() {
            // Nothing, or after a move the stream's own id.
            return assert!(matches!(payload, [] | [0, 0, 0, 0]));
        }
        let number = header.seq.ahead_of(self.config.seq).unwrap() as usize;
        if !header.flags.has(Flags::DATA | Flags::END) {
            return assert_eq!(number, self.sent.len());
        }
        if number == self.sent.len() {
            let start = self.sent.last().map_or(0, |last| last.end);
            self.sent.push(start..start + payload.len() as u64);
        }
        let offsets = self.sent[number].clone();
        assert_eq!(header.flags == Flags::END, offsets.start == self.connection.written());
        assert!(own_bytes(offsets).eq(payload.iter().copied()));
    }

    /// With the application and the peer both gone, everything is freed in bounded time.
    fn fall_silent(&mut self) {
        self.orphan();
        self.drive();
        // The wait starts with the next packet, which the pacer may hold back.
        self.run_until(MAX_PAUSE, |it| it.waiting_since().is_some() || it.outcome().is_some());
        // The longest wait, and as long again to linger.
        self.run_until(self.config.timeout * 4, |it| it.outcome().is_some());
        self.run_until(self.config.timeout * 4, Connection::is_expired);
        assert_eq!(self.connection.receive_memory(), 0);
    }

    #[track_caller]
    fn run_until(&mut self, within: Duration, is_done: impl Fn(&Connection) -> bool) {
        let limit = self.now + within;
        while !is_done(&self.connection) {
            self.now = self.connection.poll_timeout().expect("nothing will end the connection");
            assert!(self.now <= limit, "the connection outlives its timeout");
            self.drive();
        }
    }
}
