//! Each row of the threat model in `docs/reliability.md`, in its order. The row of an attacker who
//! has seen a roaming stream's packets is in `impostor`.

use std::collections::BTreeSet;
use std::net::SocketAddr;

use super::*;
use crate::wire::{Greeting, Party, Reason, Refusal, Seq, Step};

const KINDS: [Flags; 7] = [
    Flags::BARE_ACK,
    Flags::DATA,
    Flags::END,
    Flags::MESSAGE,
    Flags::HEARTBEAT,
    Flags::GONE,
    Flags::DESTROY,
];

#[test]
fn a_stranger_who_knows_the_id_can_neither_inject_nor_reset_nor_draw_a_reply() {
    simulate(1, async |world| {
        let ((client, server), stranger) = (two_hosts(&world), world.host(broadband()));
        let ((mut near, mut far), addr) = (dial(&client, &server).await, stranger.addr());
        let (replies, mut rng) =
            (tap(&world, move |it| it.to == addr), fastrand::Rng::with_seed(1));
        let (id, to) = (far.id(), server.addr());
        let mut attack = async || {
            for flags in KINDS.repeat(100) {
                let (seq, ack) = (Seq(rng.u32(..)), Seq(rng.u32(..)));
                let forged =
                    packet(Header { id, seq, ack, ..Header::default() }, flags, b"8 bytes!");
                stranger.socket.send_to(&forged, to).await.unwrap();
            }
            sleep(secs(2)).await;
        };
        // The client does not answer meanwhile, so the stream would follow if it could.
        tokio::join!(biased; attack(), world.outage(client.site, secs(2)));
        transfer(&mut near, &mut far, 1000).await;
        assert!(timeout(secs(1), far.recv_message()).await.is_err());
        tokio::try_join!(biased; near.shutdown(), far.shutdown()).unwrap();
        attack().await;
        assert_eq!((replies.get(), server.udx.stats().lingering_streams), (0, 1));
    });
}

#[test]
fn forging_the_peers_address_achieves_nothing_without_the_random_ids() {
    simulate(1, async |world| {
        let (client, server) = two_hosts(&world);
        let mut pairs = Vec::new();
        for _ in 0..100 {
            pairs.push(dial(&client, &server).await);
        }
        let ids = BTreeSet::from_iter(pairs.iter().map(|(_, far)| far.id()));
        for bit in 0..32 {
            assert!((25..75).contains(&ids.iter().filter(|&id| id >> bit & 1 == 1).count()));
        }
        // Small ids, and those near one that the attacker was given for a stream of its own.
        let own = dial(&world.host(broadband()), &server).await.1.id();
        for id in
            (0..1000).chain((1..1000).flat_map(|by| [own.wrapping_add(by), own.wrapping_sub(by)]))
        {
            for seq in [0, 1 << 31].map(Seq) {
                let reset = packet(Header { id, seq, ..Header::default() }, Flags::DESTROY, b"");
                world.forge(client.addr(), server.addr(), &reset);
            }
            sleep(ms(1)).await;
        }
        for (near, far) in &mut pairs {
            transfer(near, far, 10).await;
        }
    });
}

#[test]
fn a_forged_refusal_is_not_believed_though_it_has_the_id() {
    simulate(1, async |world| {
        let (client, server) = two_hosts(&world);
        let ((mut near, mut far), addr) = (dial(&client, &server).await, client.addr());
        transfer(&mut far, &mut near, 10).await;
        let drawn = tap(&world, move |it| it.from == addr);
        for proof in 0..1000 {
            let refusal = Refusal { reason: Reason::UnknownStream, id: far.id(), proof };
            world.forge(server.addr(), addr, &refusal.to_bytes());
            sleep(ms(1)).await;
        }
        assert!(drawn.get() < 1000, "{} bytes", drawn.get());
        transfer(&mut near, &mut far, 1000).await;
    });
}

#[test]
fn forging_a_victims_address_makes_a_listener_hold_nothing_and_send_no_more_than_it_got() {
    simulate(1, async |world| {
        let ((victim, server), header) = (two_hosts(&world), Header::default());
        let (_listener, addr) = (server.socket.listen().unwrap(), victim.addr());
        let (sent, drawn) =
            (tap(&world, move |it| it.from == addr), tap(&world, move |it| it.to == addr));
        let hello = Greeting::hello(Party { id: 1, seq: 1 }, 5);
        let greetings = [Step::Hello, Step::Welcome, Step::Confirm]
            .map(|step| Greeting { step, ..hello }.to_bytes().to_vec());
        let refusal =
            Refusal { reason: Reason::UnknownStream, id: 0, proof: 0 }.to_bytes().to_vec();
        for forged in
            greetings.into_iter().chain(KINDS.map(|it| packet(header, it, b""))).chain([refusal])
        {
            world.forge(addr, server.addr(), &forged);
            assert!(drawn.over(secs(5)).await <= forged.len(), "{forged:?}");
        }
        let stats = server.udx.stats();
        assert!(drawn.get() > 0 && sent.get() == 3 * 32 + 8 * 20, "the victim has answered");
        assert_eq!((stats.streams, stats.lingering_streams), (0, 0));
    });
}

/// A download whose client has fallen silent, and which a forged packet has drawn to a victim.
struct Diversion {
    client: Host,
    server: SocketAddr,
    victim: SocketAddr,
    seen: Header,
    sent: Counter,
    drawn: Counter,
}

impl Diversion {
    async fn new(world: &World, is_dialled: bool) -> Self {
        let ((client, server), victim) = (two_hosts(world), world.host(broadband()).addr());
        let latest = overhear(world, &client);
        let (near, far) =
            if is_dialled { dial(&client, &server).await } else { client.pair(&server, 1) };
        [&near, &far].iter().for_each(|stream| stream.set_roaming(true).unwrap());
        let stream = far.handle();
        flood((far, near)).over(secs(1)).await;
        world.change_site(client.site, |site| site.down.is_down = true);
        let seen = *latest.lock();
        sleep(ms(100)).await;
        world.change_site(client.site, |site| site.up.is_down = true);
        let (sent, drawn) =
            (tap(world, move |it| it.from == victim), tap(world, move |it| it.to == victim));
        world.forge(victim, server.addr(), &packet(seen, Flags::BARE_ACK, &[0; 1000]));
        sleep(secs(2)).await;
        assert_eq!(stream.remote_addr(), Some(victim));
        Self { client, server: server.addr(), victim, seen, sent, drawn }
    }

    fn check(&self) {
        let (sent, drawn) = (self.sent.get(), self.drawn.get());
        assert!(drawn <= 3 * sent, "{sent} bytes drew {drawn}");
    }
}

#[test]
fn guessed_acks_in_a_victims_name_draw_at_most_three_times_their_bytes() {
    for is_dialled in [false, true] {
        simulate(1, async |world| {
            let it = Diversion::new(&world, is_dialled).await;
            for count in 0..200 {
                let ack = Header { ack: it.seen.ack.plus(count), ..it.seen };
                world.forge(it.victim, it.server, &packet(ack, Flags::BARE_ACK, b""));
                sleep(ms(20)).await;
            }
            sleep(secs(60)).await;
            it.check();
        });
    }
}

#[test]
fn a_victim_is_sent_nothing_as_the_old_path_once_the_peer_is_back() {
    simulate(1, async |world| {
        let it = Diversion::new(&world, true).await;
        // It is heard and hears nothing, so every packet is resent in every way.
        world.change_site(it.client.site, |site| site.up.is_down = false);
        sleep(secs(60)).await;
        it.check();
    });
}

#[test]
fn a_dialler_that_is_drawn_to_a_victim_sends_it_no_greetings() {
    simulate(1, async |world| {
        let ((client, server), victim) = (two_hosts(&world), world.host(broadband()).addr());
        let (_listener, latest) = (server.socket.listen().unwrap(), overhear(&world, &client));
        let stream = client.socket.dial(server.addr()).await.unwrap();
        world.change_site(server.site, |site| site.up.is_down = true);
        sleep(ms(100)).await;
        let (seen, drawn) = (*latest.lock(), tap(&world, move |it| it.to == victim));
        let answer = Header { id: stream.id(), seq: seen.ack, ack: seen.seq, ..seen };
        world.forge(victim, client.addr(), &packet(answer, Flags::BARE_ACK, b""));
        assert!((1..=60).contains(&drawn.over(secs(60)).await));
    });
}

#[test]
fn a_peer_that_sends_anything_stays_within_the_limits_and_is_given_up_on() {
    for_seeds(20, |seed| {
        simulate(seed, async |world| {
            let limited =
                Udx::builder().stream_receive_limit(128 << 10).message_queue_limit(16 << 10);
            let (client, server) =
                (world.host(broadband()), world.host_at(world.site(broadband(), None), limited));
            let (latest, mut rng) = (overhear(&world, &client), fastrand::Rng::with_seed(seed));
            let (_near, mut far) = dial(&client, &server).await;
            let (seen, ports) = (*latest.lock(), [client.socket.clone(), client.bind()]);
            world.change_site(client.site, |site| site.down.is_down = true);
            far.write_all(&[0; 30_000]).await.unwrap();
            for count in 0..3000 {
                let (seq, ack) =
                    (seen.seq.plus(rng.u64(..=count / 4)), seen.ack.plus(rng.u64(..30)));
                let header = Header { seq, ack, window: rng.u32(..) >> rng.u32(..32), ..seen };
                let flags = Flags(rng.u8(..) & !(Flags::DESTROY | Flags::END).0);
                let body = vec![0; rng.choice([0, 4, 8, 1, 1200]).unwrap()];
                let port = &ports[usize::from(count / 500 % 2 == 1)];
                port.send_to(&packet(header, flags, &body), server.addr()).await.unwrap();
                sleep(ms(2)).await;
                assert!(server.udx.stats().receive_memory <= (128 + 32) << 10);
            }
            drop(far);
            sleep(secs(120)).await;
            let stats = server.udx.stats();
            assert_eq!([stats.streams, stats.lingering_streams, stats.receive_memory], [0; 3]);
        });
    });
}

/// The model promises nothing here, except that a reset is never taken for the end.
#[test]
fn an_attacker_on_the_path_can_inject_and_reset_but_the_reset_is_an_error() {
    simulate(1, async |world| {
        let (client, server) = two_hosts(&world);
        let latest = overhear(&world, &client);
        let (_near, mut far) = dial(&client, &server).await;
        let seen = *latest.lock();
        let next = Header { seq: seen.seq.plus(1), ..seen };
        world.forge(client.addr(), server.addr(), &packet(seen, Flags::DATA, b"forged"));
        world.forge(client.addr(), server.addr(), &packet(next, Flags::GONE, b""));
        world.forge(client.addr(), server.addr(), &packet(next, Flags::DESTROY, b""));
        let mut got = Vec::new();
        let error = far.read_to_end(&mut got).await.unwrap_err();
        assert_eq!((error.kind(), &got[..]), (std::io::ErrorKind::ConnectionReset, &b"forged"[..]));
    });
}
