//! A UDP proxy that loses, repeats and reorders packets by a rule.
//!
//! It runs on threads of its own, so it outlives a runtime that a test stops.

use std::net::{SocketAddr, UdpSocket};
use std::sync::{Arc, Mutex, Weak};
use std::thread;
use std::time::Duration;

use socket2::SockRef;

use super::raw::Packet;

/// How long a packet is held back at most, and how soon a thread sees that its link is gone.
const TICK: Duration = Duration::from_millis(10);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Left,
    Right,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    Pass,
    Lose,
    Repeat,
    /// Deliver it after the next one.
    HoldBack,
}

impl Fate {
    pub fn lose_if(condition: bool) -> Self {
        if condition { Self::Lose } else { Self::Pass }
    }
}

type Rule = Mutex<Box<dyn FnMut(Side, &Packet) -> Fate + Send>>;

pub struct Link {
    sockets: [Arc<UdpSocket>; 2],
    rule: Arc<Rule>,
}

impl Link {
    /// A link whose peers are not known yet. Their packets wait until [`join`](Self::join).
    pub fn new() -> Self {
        let sockets = [(); 2].map(|()| {
            let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
            socket.set_read_timeout(Some(TICK)).unwrap();
            SockRef::from(&socket).set_recv_buffer_size(4 << 20).unwrap();
            Arc::new(socket)
        });
        Self { sockets, rule: Arc::new(Mutex::new(Box::new(|_, _| Fate::Pass))) }
    }

    pub fn between(left: SocketAddr, right: SocketAddr) -> Self {
        let link = Self::new();
        link.join(left, right);
        link
    }

    pub fn join(&self, left: SocketAddr, right: SocketAddr) {
        for (side, to) in [(Side::Left, right), (Side::Right, left)] {
            let [input, output] = [0, 1].map(|i| self.sockets[side as usize ^ i].clone());
            let rule = Arc::downgrade(&self.rule);
            thread::spawn(move || carry(side, &input, &output, to, &rule));
        }
    }

    /// The remote address for the peer on the left.
    pub fn left_addr(&self) -> SocketAddr {
        self.sockets[0].local_addr().unwrap()
    }

    /// The remote address for the peer on the right.
    pub fn right_addr(&self) -> SocketAddr {
        self.sockets[1].local_addr().unwrap()
    }

    /// `rule` is told the side that each packet comes from. Plain datagrams always pass.
    pub fn set_rule(&self, rule: impl FnMut(Side, &Packet) -> Fate + Send + 'static) {
        *self.rule.lock().unwrap() = Box::new(rule);
    }

    pub fn cut(&self) {
        self.set_rule(|_, _| Fate::Lose);
    }

    pub fn mend(&self) {
        self.set_rule(|_, _| Fate::Pass);
    }

    /// Loses 3% of the packets each way, repeats 2% and reorders 3%.
    pub fn make_lossy(&self) {
        let mut random = fastrand::Rng::with_seed(7);
        self.set_rule(move |_, _| match random.u8(..100) {
            0..3 => Fate::Lose,
            3..5 => Fate::Repeat,
            5..8 => Fate::HoldBack,
            _ => Fate::Pass,
        });
    }
}

fn carry(side: Side, input: &UdpSocket, output: &UdpSocket, to: SocketAddr, rule: &Weak<Rule>) {
    let send = |datagram: &[u8]| drop(output.send_to(datagram, to));
    let (mut buffer, mut held) = ([0; 2048], None::<Vec<u8>>);
    loop {
        let received = input.recv(&mut buffer);
        let Some(rule) = rule.upgrade() else { return };
        let earlier = held.take();
        if let Ok(datagram) = received.map(|len| &buffer[..len]) {
            let judge = |packet| rule.lock().unwrap()(side, &packet);
            match Packet::parse(datagram).map_or(Fate::Pass, judge) {
                Fate::Pass => send(datagram),
                Fate::Lose => {}
                Fate::Repeat => (0..2).for_each(|_| send(datagram)),
                Fate::HoldBack => held = Some(datagram.to_vec()),
            }
        }
        earlier.iter().for_each(|datagram| send(datagram));
    }
}
