//! A third host that has seen a packet of a roaming stream, and wants the stream.

use super::*;
use crate::Socket;
use crate::wire::Packet;

struct Scene {
    client: Host,
    server: Host,
    third: Host,
    near: Stream,
    far: Stream,
    /// One of the client's packets.
    seen: Header,
}

/// An idle dialled stream on which the server has only received, so has timed no data.
async fn scene(world: &World, link: Link) -> Scene {
    let (client, server, third) =
        (world.host(link), world.host(broadband()), world.host(broadband()));
    let latest = overhear(world, &client);
    let (mut near, mut far) = dial(&client, &server).await;
    transfer(&mut near, &mut far, 10).await;
    sleep(secs(4)).await;
    let seen = *latest.lock();
    Scene { client, server, third, near, far, seen }
}

impl Scene {
    /// Asks for the stream from `socket` every 100 ms, `tries` times, and answers every heartbeat.
    /// Counts the bytes that it is sent.
    fn impersonate(&self, socket: Socket, tries: usize) -> Counter {
        let (seen, to, got, asker) =
            (self.seen, self.server.addr(), Counter::default(), socket.clone());
        tokio::spawn(async move {
            for _ in 0..tries {
                asker.send_to(&packet(seen, Flags::BARE_ACK, b""), to).await.unwrap();
                sleep(ms(100)).await;
            }
        });
        let count = got.clone();
        tokio::spawn(async move {
            while let Ok((bytes, _)) = socket.recv_from().await {
                count.add(bytes.len());
                if let Some(it) =
                    Packet::parse(&bytes).filter(|it| it.header.flags.has(Flags::HEARTBEAT))
                {
                    socket.send_to(&packet(seen, Flags::BARE_ACK, it.payload), to).await.unwrap();
                }
            }
        });
        got
    }

    fn cut_client_off(&self, world: &World, is_down: bool) {
        world.change_site(self.client.site, |site| site.up.is_down = is_down);
    }

    /// The client must be cut off.
    async fn lose_stream_to(&self, socket: Socket) -> Counter {
        let (addr, got) = (self.third.addr_of(&socket), self.impersonate(socket, 1));
        while self.far.remote_addr() != Some(addr) {
            sleep(ms(10)).await;
        }
        sleep(ms(100)).await;
        got
    }
}

#[test]
fn asking_for_a_minute_finds_no_moment_at_which_a_lossy_peer_is_silent() {
    for_seeds(20, |seed| {
        simulate(seed, async |world| {
            let scene = scene(&world, broadband().with(|link| link.loss = 0.02)).await;
            assert_eq!(scene.impersonate(scene.third.bind(), 600).over(secs(65)).await, 0);
        });
    });
}

#[test]
fn a_far_peer_is_given_the_time_that_its_heartbeats_take() {
    for round_trip in [600, 1200].map(ms) {
        simulate(1, async |world| {
            let scene = scene(&world, Link::new(20, round_trip)).await;
            assert_eq!(scene.impersonate(scene.third.bind(), 50).over(secs(8)).await, 0);
        });
    }
}

#[test]
fn the_peer_wins_its_stream_back_however_often_the_impostor_has_moved_it() {
    for (moves, does_client_write) in [(1, false), (1, true), (7, false), (7, true)] {
        simulate(1, async |world| {
            let mut scene = scene(&world, broadband()).await;
            scene.cut_client_off(&world, true);
            let mut held_by = scene.third.socket.clone();
            for _ in 0..moves {
                held_by.close().await;
                held_by = scene.third.bind();
                scene.lose_stream_to(held_by.clone()).await;
            }
            scene.cut_client_off(&world, false);
            if does_client_write {
                transfer(&mut scene.near, &mut scene.far, 10).await;
            }
            sleep(ms(if does_client_write { 200 } else { 6000 })).await;
            assert_eq!(scene.far.remote_addr(), Some(scene.client.addr()));

            // The impostor is a stranger again.
            let reset = Header { seq: scene.seen.seq.plus(5), ..scene.seen };
            held_by
                .send_to(&packet(reset, Flags::DESTROY, b""), scene.server.addr())
                .await
                .unwrap();
            transfer(&mut scene.far, &mut scene.near, 100_000).await;
        });
    }
}

#[test]
fn a_peer_that_has_nothing_to_say_is_asked_whether_it_is_back() {
    simulate(1, async |world| {
        let scene = scene(&world, broadband()).await;
        scene.near.set_keepalive(None).unwrap();
        scene.cut_client_off(&world, true);
        scene.lose_stream_to(scene.third.bind()).await;
        sleep(secs(2)).await;
        scene.cut_client_off(&world, false);
        sleep(secs(2)).await;
        assert_eq!(scene.far.remote_addr(), Some(scene.client.addr()));
    });
}

#[test]
fn packets_in_the_name_of_a_silent_address_do_not_keep_out_a_peer_that_has_moved() {
    simulate(1, async |world| {
        let mut scene = scene(&world, broadband()).await;
        scene.cut_client_off(&world, true);
        let (forger, from, to) = (world.clone(), scene.third.addr(), scene.server.addr());
        let ack = packet(scene.seen, Flags::BARE_ACK, b"");
        tokio::spawn(async move {
            loop {
                forger.forge(from, to, &ack);
                sleep(ms(20)).await;
            }
        });
        sleep(secs(2)).await;
        assert_eq!(scene.far.remote_addr(), Some(from));
        scene.client.attach_to(world.site(broadband(), None));
        assert!(transfer(&mut scene.near, &mut scene.far, 100_000).await < secs(5));
    });
}

#[test]
fn moving_by_turns_does_not_put_off_the_timeout() {
    for is_dropped in [false, true] {
        simulate(1, async |world| {
            let mut scene = scene(&world, broadband()).await;
            scene.cut_client_off(&world, true);
            scene.far.write_all(b"response").await.unwrap();
            let (stream, ports) = (scene.far.handle(), [scene.third.bind(), scene.third.bind()]);
            let _kept = (!is_dropped).then_some(scene.far);
            for port in ports.iter().cycle().take(8) {
                let ack = packet(scene.seen, Flags::BARE_ACK, b"");
                port.send_to(&ack, scene.server.addr()).await.unwrap();
                sleep(secs(2)).await;
            }
            assert!(stream.is_closed() && stream.remote_addr() != Some(scene.client.addr()));
        });
    }
}

#[test]
fn a_peer_that_only_sends_data_wins_its_stream_back() {
    simulate(1, async |world| {
        let mut scene = scene(&world, broadband()).await;
        scene.near.set_keepalive(None).unwrap();
        scene.cut_client_off(&world, true);
        scene.lose_stream_to(scene.third.bind()).await;
        // By then the server has stopped asking.
        sleep(secs(20)).await;
        scene.cut_client_off(&world, false);
        scene.near.write_all(b"back").await.unwrap();
        timeout(ms(200), scene.near.acked()).await.unwrap().unwrap();
    });
}
