//! A peer that sends and reads packets one by one. It shares no code with the library.

use std::net::SocketAddr;

use bytes::{Buf, BufMut};
use tokio::net::UdpSocket;
use udx::Socket;

pub const ACK: u8 = 0;
pub const DATA: u8 = 1;
pub const END: u8 = 2;
pub const MESSAGE: u8 = 8;
pub const DESTROY: u8 = 16;
pub const HEARTBEAT: u8 = 32;

pub const HEADER_LEN: usize = 20;
const MARKER: &[u8] = b"marker";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Packet {
    pub flags: u8,
    pub id: u32,
    pub window: u32,
    pub seq: u32,
    pub ack: u32,
    /// All that follows the header, padding and SACK ranges included.
    pub body: Vec<u8>,
}

impl Packet {
    /// A packet for stream 1 that acknowledges nothing.
    pub fn new(flags: u8, seq: u32, body: &[u8]) -> Self {
        Self { flags, id: 1, window: 4 << 20, seq, ack: 0, body: body.to_vec() }
    }

    pub fn to(self, id: u32) -> Self {
        Self { id, ..self }
    }

    pub fn acking(self, ack: u32) -> Self {
        Self { ack, ..self }
    }

    pub fn has(&self, flag: u8) -> bool {
        self.flags & flag != 0
    }

    pub fn parse(datagram: &[u8]) -> Option<Self> {
        let (&[255, 1, flags, _, ref numbers @ ..], body) =
            datagram.split_first_chunk::<HEADER_LEN>()?
        else {
            return None;
        };
        let mut numbers = &numbers[..];
        let [id, window, seq, ack] = [(); 4].map(|()| numbers.get_u32_le());
        Some(Self { flags, id, window, seq, ack, body: body.to_vec() })
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = vec![255, 1, self.flags, 0];
        for number in [self.id, self.window, self.seq, self.ack] {
            bytes.put_u32_le(number);
        }
        bytes.extend(&self.body);
        bytes
    }
}

/// Talks to one socket of the library, and answers nothing by itself.
pub struct RawPeer {
    udp: UdpSocket,
    target: Socket,
}

impl RawPeer {
    pub async fn facing(target: &Socket) -> Self {
        let udp = UdpSocket::bind("127.0.0.1:0").await.unwrap();
        Self { udp, target: target.clone() }
    }

    pub fn addr(&self) -> SocketAddr {
        self.udp.local_addr().unwrap()
    }

    pub async fn send(&self, packet: Packet) {
        self.send_bytes(&packet.to_bytes()).await;
    }

    pub async fn send_bytes(&self, datagram: &[u8]) {
        self.udp.send_to(datagram, self.target.local_addr()).await.unwrap();
        // Lets the target read, so that a long burst cannot overflow the kernel's buffer.
        tokio::task::yield_now().await;
    }

    async fn recv_bytes(&self) -> Vec<u8> {
        let mut buffer = vec![0; 2048];
        let len = self.udp.recv(&mut buffer).await.unwrap();
        buffer.truncate(len);
        buffer
    }

    pub async fn recv(&self) -> Packet {
        Packet::parse(&self.recv_bytes().await).expect("a stream's packet")
    }

    /// Skips packets up to one with this flag.
    pub async fn recv_with(&self, flag: u8) -> Packet {
        loop {
            let packet = self.recv().await;
            if packet.has(flag) {
                return packet;
            }
        }
    }

    /// Waits until the target has dealt with everything sent so far, and returns what it has sent.
    /// Fails if any of that surfaced there as a plain datagram.
    pub async fn settle(&self) -> Vec<Packet> {
        let mut replies = Vec::new();
        // The second marker is read in a later turn of the target's task than the packets were.
        for _ in 0..2 {
            self.send_bytes(MARKER).await;
            assert_eq!(self.target.recv_from().await.unwrap().0, MARKER, "a stray datagram");
            self.target.send_to(MARKER, self.addr()).await.unwrap();
            while let Some(packet) = Packet::parse(&self.recv_bytes().await) {
                replies.push(packet);
            }
        }
        replies
    }
}
