//! One connection, with the test as its peer and its clock.

use std::fmt::Write;
use std::ops::Range;
use std::time::Duration;

use crate::proto::{Config, Connection, Grants, IpOverhead, Time, Transmit};
use crate::sim::flows::{CONFIG, start_path};
use crate::wire::{self, Flags, Header, Packet, Seq};

/// The payload of a full packet before the MTU is raised.
pub const FULL: usize = 1152;
pub const NOTHING: [&str; 0] = [];

/// A packet from the peer. Unless told otherwise it acknowledges nothing and offers 4 MiB.
#[derive(Clone)]
pub struct Incoming {
    header: Header,
    body: Vec<u8>,
}

pub fn packet(flags: Flags, seq: u32, body: &[u8]) -> Incoming {
    let header = Header { flags, seq: Seq(seq), window: 4 << 20, ..Header::default() };
    Incoming { header, body: body.to_vec() }
}

pub fn data(seq: u32, payload: &[u8]) -> Incoming {
    packet(Flags::DATA, seq, payload)
}

pub fn end(seq: u32) -> Incoming {
    packet(Flags::END, seq, b"")
}

pub fn ack(next: u32) -> Incoming {
    packet(Flags::BARE_ACK, 0, b"").ack(next)
}

pub fn sack(next: u32, ranges: impl IntoIterator<Item = (u32, u32)>) -> Incoming {
    let mut body = Vec::new();
    for (start, end) in ranges {
        wire::write_sack_range(Seq(start)..Seq(end), &mut body);
    }
    packet(Flags::SACK, 0, &body).ack(next)
}

impl Incoming {
    pub fn ack(mut self, next: u32) -> Self {
        self.header.ack = Seq(next);
        self
    }

    pub fn seq(mut self, seq: u32) -> Self {
        self.header.seq = Seq(seq);
        self
    }

    pub fn window(mut self, bytes: usize) -> Self {
        self.header.window = bytes as u32;
        self
    }
}

pub struct Script {
    pub connection: Connection,
    pub now: Time,
    /// The header of the last packet sent.
    pub last: Header,
}

impl Script {
    pub fn new() -> Self {
        Self::with(CONFIG)
    }

    pub fn with(config: Config) -> Self {
        let mut connection = Connection::new(&config);
        start_path(&mut connection, Time::ORIGIN, 1, IpOverhead::V4);
        Self { connection, now: Time::ORIGIN, last: Header::default() }
    }

    /// Takes over the id of `old`, which is lingering.
    pub fn succeeding(old: &Self) -> Self {
        let mut connection = Connection::new(&CONFIG);
        connection.succeed(old.connection.as_predecessor().unwrap());
        start_path(&mut connection, old.now, 1, IpOverhead::V4);
        Self { connection, now: old.now, last: Header::default() }
    }

    /// Moves to the path on which the peer has this id.
    pub fn move_to(&mut self, number: usize) {
        start_path(&mut self.connection, self.now, number, IpOverhead::V4);
    }

    /// Handles a packet, and returns the answer.
    pub fn receive(&mut self, incoming: Incoming) -> Vec<String> {
        self.take(incoming);
        self.sent()
    }

    /// Handles a packet as one of a batch, without a turn to answer.
    pub fn take(&mut self, incoming: Incoming) {
        let mut datagram = Vec::new();
        incoming.header.write(&mut datagram);
        datagram.extend(incoming.body);
        self.connection.handle_packet(self.now, &Packet::parse(&datagram).unwrap());
    }

    pub fn write(&mut self, len: usize) -> Vec<String> {
        self.connection.write(&vec![7; len]);
        self.sent()
    }

    /// Sends a packet of one byte for each number.
    #[track_caller]
    pub fn write_packets(&mut self, numbers: Range<u32>) {
        numbers.for_each(|number| assert_eq!(self.write(1), [format!("DATA {number}")]));
    }

    pub fn finish(&mut self) -> Vec<String> {
        self.connection.finish();
        self.sent()
    }

    pub fn orphan(&mut self) -> Vec<String> {
        self.connection.orphan(self.now, 0);
        self.sent()
    }

    pub fn read(&mut self) -> Vec<u8> {
        let mut bytes = Vec::new();
        self.connection.read(usize::MAX, |piece| bytes.extend_from_slice(piece));
        bytes
    }

    /// Lets time pass with punctual timers, and returns what was sent meanwhile.
    pub fn wait(&mut self, duration: Duration) -> Vec<String> {
        let (end, mut sent) = (self.now + duration, Vec::new());
        while let Some(deadline) = self.connection.poll_timeout().filter(|&at| at <= end) {
            self.now = self.now.max(deadline);
            self.connection.handle_timeout(self.now);
            sent.extend(self.sent());
            assert_ne!(self.connection.poll_timeout(), Some(deadline), "the timer spins");
        }
        self.now = end;
        sent
    }

    /// Describes each packet that the connection wants to send.
    pub fn sent(&mut self) -> Vec<String> {
        let (mut batch, mut sent) = (Vec::new(), Vec::new());
        while self.connection.wants_transmit()
            && let Some(transmit) =
                self.connection.poll_transmit(self.now, Grants::UNLIMITED, &mut batch)
        {
            for datagram in batch.chunks(transmit.segment_len) {
                let packet = Packet::parse(datagram).unwrap();
                self.last = packet.header;
                sent.push(describe(&packet, &transmit, &self.connection));
            }
        }
        sent
    }
}

fn describe(packet: &Packet, transmit: &Transmit, connection: &Connection) -> String {
    let Header { flags, seq: Seq(seq), ack: Seq(ack), data_offset, .. } = packet.header;
    let mut text = match flags {
        Flags::DATA => format!("DATA {seq}"),
        Flags::END => format!("END {seq}"),
        Flags::BARE_ACK => format!("ACK {ack}"),
        Flags::SACK => format!("ACK {ack} SACK"),
        Flags::HEARTBEAT => "HEARTBEAT".into(),
        _ if flags == Flags::HEARTBEAT | Flags::DATA => format!("HEARTBEAT as DATA {seq}"),
        Flags::DESTROY => "DESTROY".into(),
        Flags::GONE => format!("GONE {ack}"),
        _ => panic!("a connection sent {flags:?}"),
    };
    for range in packet.sack_ranges() {
        write!(text, " {}..{}", range.start.0, range.end.0).unwrap();
    }
    if data_offset > 0 {
        text += " padded";
    }
    if transmit.may_fragment {
        text += " Fragmentable";
    } else if !connection.paths().is_on(&transmit.path) {
        text += " Previous";
    }
    text
}
