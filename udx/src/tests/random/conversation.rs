//! The ways in which two hosts come by a stream, and what happens to its path.

use std::net::SocketAddr;
use std::sync::Arc;

use fastrand::Rng;
use parking_lot::Mutex;
use tokio::time::sleep;

use super::exchange::Exchange;
use super::weather::Weather;
use crate::sim::hosts::{Host, Nat, World};
use crate::sim::{ms, spread};
use crate::{Stream, StreamHandle, Udx, Verdict};

/// The ids that each conversation may use.
const IDS: u32 = 4;

pub struct Conversation {
    world: World,
    ends: [Host; 2],
    relay: Host,
    id: u32,
    is_chatty: bool,
    rng: Rng,
}

impl Conversation {
    pub fn new(world: &World, hosts: &[Host], number: u32, is_chatty: bool, mut rng: Rng) -> Self {
        let mut hosts = hosts.to_vec();
        // Most share one pair of hosts, so that they have neighbours.
        if rng.u8(..3) == 0 {
            rng.shuffle(&mut hosts);
        }
        let (ends, relay) = ([hosts[0].clone(), hosts[1].clone()], hosts[hosts.len() - 1].clone());
        Self { world: world.clone(), ends, relay, id: number * IDS, is_chatty, rng }
    }

    pub async fn run(mut self, weather: Weather) {
        sleep(ms(spread(&mut self.rng, 1..=4000))).await;
        match self.rng.u8(..8) {
            0 | 1 if weather.is_orderly => self.reuse_ids().await,
            2 => self.move_about().await,
            3 => self.go_by_relay().await,
            4 => self.dial_and_roam(weather).await,
            _ => {
                let (a, b) = self.ends[0].pair(&self.ends[1], self.id);
                self.play("direct", [a, b]).await;
            }
        }
    }

    fn exchange(&mut self, kind: &str, is_fair: bool) -> Exchange {
        Exchange::new(format!("{kind} stream {}", self.id), &mut self.rng, is_fair, self.is_chatty)
    }

    async fn play(&mut self, kind: &str, streams: [Stream; 2]) {
        let is_fair = self.rng.u8(..4) > 0;
        self.exchange(kind, is_fair).play_both(streams).await;
    }

    /// Each side opens the same ids again soon after its own stream has closed.
    async fn reuse_ids(&mut self) {
        self.is_chatty = false;
        let exchanges = [(); 3].map(|()| self.exchange("reused", true).without_stalls());
        let pauses = [(); 2].map(|()| ms(spread(&mut self.rng, 1..=1000) - 1));
        let play = async |side: usize| {
            for exchange in &exchanges {
                let stream = self.ends[side].stream(self.id, self.ends[1 - side].addr());
                exchange.play(side, stream).await;
                sleep(pauses[side]).await;
            }
        };
        tokio::join!(biased; play(0), play(1));
        exchanges.iter().for_each(Exchange::check);
    }

    async fn go_by_relay(&mut self) {
        let (id, via) = (self.id, self.relay.addr());
        let legs = [0, 1].map(|side| self.relay.udx.stream(id + 2 + side).unwrap());
        let streams = [0, 1].map(|side| {
            let (host, own_id) = (&self.ends[side], id + side as u32);
            legs[side].relay_to(&legs[1 - side]).unwrap();
            legs[side].connect(&self.relay.socket, own_id, host.addr()).unwrap();
            let stream = host.udx.stream(own_id).unwrap();
            stream.connect(&host.socket, legs[side].id(), via).unwrap();
            stream
        });
        let handles = streams.each_ref().map(|stream| stream.handle());
        self.play("relayed", streams).await;
        for handle in handles {
            let _ = handle.closed().await;
        }
    }

    /// A phone dials from behind a NAT, which may rebind, and may change to another network.
    async fn dial_and_roam(&mut self, weather: Weather) {
        let (world, mut rng) = (self.world.clone(), self.rng.fork());
        let sites =
            [(); 2].map(|()| world.site(weather.link(&mut rng), Some(Nat::new(ms(20_000)))));
        let (phone, server) = (world.host_at(sites[0], Udx::builder()), &self.ends[1]);
        let listener = server.bind().listen().unwrap();
        let dialled = phone.socket.dial(server.addr_of(listener.socket())).await.unwrap();
        let (accepted, _) = listener.accept().await.unwrap();
        // A socket that closes waits neither for a peer on the move nor for an outage to end.
        let _sockets = [listener.socket().clone(), phone.socket.clone()];
        drop(listener);
        tokio::spawn(async move {
            sleep(ms(spread(&mut rng, 10..=3000))).await;
            if rng.bool() {
                world.change_site(sites[0], |site| site.nat.as_mut().map(Nat::rebind));
            } else {
                phone.attach_to(sites[1]);
                world.outage(sites[0], ms(3_000_000)).await;
            }
        });
        self.play("dialled", [dialled, accepted]).await;
    }

    /// One side goes back and forth between two sockets, and the one that it leaves may fail. The
    /// other side follows by its firewall, or by roaming.
    async fn move_about(&mut self) {
        let ([mover, follower], id) = (self.ends.clone(), self.id);
        let (sockets, to) = ([mover.bind(), mover.bind()], follower.addr());
        let (a, b) =
            (mover.udx.stream(id).unwrap(), follower.stream(id, mover.addr_of(&sockets[0])));
        a.connect(&sockets[0], id, to).unwrap();
        let is_roaming = self.rng.bool();
        if is_roaming {
            [&a, &b].iter().for_each(|stream| stream.set_roaming(true).unwrap());
        } else {
            follow(&b, id);
        }
        let exchange = self.exchange("moving", true);

        let failed = Arc::new(Mutex::new(None::<SocketAddr>));
        let seen = failed.clone();
        self.world.drop_if(move |datagram| {
            [Some(datagram.from), Some(datagram.to)].contains(&seen.lock())
        });
        let (handle, progress, mut rng) = (a.handle(), exchange.clone(), self.rng.fork());
        let _sockets = sockets.clone();
        tokio::spawn(async move {
            for turn in 1..rng.usize(2..5) {
                sleep(ms(spread(&mut rng, 10..=3000))).await;
                // The follower may have closed by now, and with that it has lost its firewall.
                let is_too_late = !is_roaming && progress.has_ended(0);
                if !is_too_late && handle.change_remote(&sockets[turn % 2], id, to).is_ok() {
                    *failed.lock() = rng.bool().then(|| mover.addr_of(&sockets[1 - turn % 2]));
                }
            }
        });
        exchange.play_both([a, b]).await;
    }
}

fn follow(stream: &StreamHandle, id: u32) {
    stream.set_firewall(move |stream, path| {
        match stream.change_remote(path.socket(), id, path.remote_addr()) {
            Ok(_) => Verdict::Accept,
            Err(_) => Verdict::Refuse,
        }
    });
}
