//! Listening and dialling.

use super::*;
use crate::wire::{Greeting, Party, Step};

fn is_step(datagram: &Datagram, step: Step) -> bool {
    Greeting::parse(&datagram.bytes).is_some_and(|greeting| greeting.step == step)
}

#[test]
fn a_dial_takes_one_round_trip_and_either_side_may_speak_first() {
    simulate(1, async |world| {
        let (client, server) = two_hosts(&world);
        let (listener, start) = (server.socket.listen().unwrap(), Instant::now());
        let mut dialled = client.socket.dial(server.addr()).await.unwrap();
        assert!(start.elapsed() < ms(55));
        let (mut accepted, from) = listener.accept().await.unwrap();
        assert_eq!(from, client.addr());
        assert!(transfer(&mut accepted, &mut dialled, 100).await < ms(30));
    });
}

#[test]
fn a_dial_survives_the_loss_of_each_step_several_times() {
    for step in [Step::Hello, Step::Welcome, Step::Confirm] {
        simulate(1, async |world| {
            let ((client, server), mut count) = (two_hosts(&world), 0..);
            world.drop_if(move |datagram| is_step(datagram, step) && count.next() < Some(4));
            let (mut dialled, mut accepted) = dial(&client, &server).await;
            transfer(&mut accepted, &mut dialled, 100).await;
        });
    }
}

#[test]
fn a_thousand_dials_at_once_on_a_bad_link_each_get_their_own_stream() {
    simulate(1, async |world| {
        let bad = |link: &mut Link| {
            (link.loss, link.duplication, link.jitter, link.reorders) = (0.05, 0.1, ms(20), true);
        };
        let [client, server] = [(); 2].map(|()| world.host(broadband().with(bad)));
        let (listener, mut dials) = (server.socket.listen().unwrap(), JoinSet::new());
        for number in 0..1000 {
            let (socket, to) = (client.socket.clone(), server.addr());
            dials.spawn(async move {
                let mut stream = socket.dial(to).await.unwrap();
                stream.write_u32(number).await.unwrap();
                assert_eq!(stream.read_u32().await.unwrap(), !number);
            });
        }
        for _ in 0..1000 {
            let (mut stream, _) = listener.accept().await.unwrap();
            tokio::spawn(async move {
                let number = stream.read_u32().await?;
                stream.write_u32(!number).await
            });
        }
        dials.join_all().await;
        assert!(timeout(secs(60), listener.accept()).await.is_err(), "a stream too many");
        assert_eq!([client, server].map(|host| host.udx.stats().streams), [0, 0]);
    });
}

#[test]
fn two_peers_behind_nats_that_dial_each_other_get_one_stream() {
    for seed in 0..100 {
        simulate(seed, async |world| {
            let rendezvous = world.host(broadband());
            let peers = [(); 2].map(|()| host_behind_nat(&world, secs(30)));
            let mut seen = Vec::new();
            for peer in &peers {
                peer.socket.send_to(b"here", rendezvous.addr()).await.unwrap();
                seen.push(rendezvous.socket.recv_from().await.unwrap().1);
                world.change_site(peer.site, |site| site.up.loss = 0.2);
            }
            // A listener that has been dropped changes nothing.
            drop(peers.each_ref().map(|it| (seed % 2 == 0).then(|| it.socket.listen())));
            let late = async {
                sleep(ms(seed * seed / 4)).await;
                peers[1].socket.dial(seen[0]).await
            };
            let (mut a, mut b) =
                tokio::try_join!(biased; peers[0].socket.dial(seen[1]), late).unwrap();
            transfer(&mut a, &mut b, 1000).await;
            transfer(&mut b, &mut a, 1000).await;
            sleep(secs(10)).await;
            assert_eq!(peers.each_ref().map(|peer| peer.udx.stats().streams), [1, 1]);
        });
    }
}

#[test]
fn nobody_listening_is_an_error_after_the_timeout_and_leaves_nothing() {
    simulate(1, async |world| {
        let ((client, server), start) = (two_hosts(&world), Instant::now());
        let error = client.socket.dial(server.addr()).await.unwrap_err();
        assert!(matches!(error, Error::NoAnswer { addr, .. } if addr == server.addr()));
        assert!((secs(15)..ms(15_100)).contains(&start.elapsed()));
        assert!(timeout(secs(1), client.socket.dial(server.addr())).await.is_err());
        assert_eq!(client.udx.stats().streams, 0);
    });
}

#[test]
fn a_source_that_does_not_receive_gets_no_stream_and_no_more_than_it_sent() {
    simulate(1, async |world| {
        let (stranger, server) = two_hosts(&world);
        let (_listener, to) = (server.socket.listen().unwrap(), server.addr());
        let answers = tap(&world, move |datagram| datagram.from == to);
        let welcomes = tap(&world, |datagram| is_step(datagram, Step::Welcome));
        for id in 0..500 {
            let hello = Greeting::hello(Party { id, seq: id }, 0);
            for greeting in [hello, Greeting { step: Step::Confirm, cookie: id.into(), ..hello }] {
                stranger.socket.send_to(&greeting.to_bytes(), to).await.unwrap();
            }
        }
        stranger.socket.send_to(b"plain", to).await.unwrap();
        assert_eq!(server.socket.recv_from().await.unwrap().0, "plain");
        sleep(secs(30)).await;
        assert_eq!((welcomes.get(), server.udx.stats().streams), (500 * 32, 0));
        assert_eq!(answers.get(), 500 * (32 + 20), "each bad cookie gets a refusal");
    });
}

#[test]
fn a_full_backlog_makes_dials_wait_and_a_dropped_listener_resets_it() {
    simulate(1, async |world| {
        let (client, server) = two_hosts(&world);
        let listener = server.socket.listen_with_backlog(1).unwrap();
        let first = client.socket.dial(server.addr()).await.unwrap();
        let accept_late = async {
            sleep(secs(5)).await;
            assert_eq!(server.udx.stats().streams, 1);
            listener.accept().await
        };
        let (second, _accepted) =
            tokio::try_join!(biased; client.socket.dial(server.addr()), accept_late).unwrap();
        sleep(secs(1)).await;
        drop(listener);
        assert!(matches!(second.closed().await, Err(Error::Reset)));
        assert!(!first.is_closed());
    });
}

#[test]
fn a_host_with_two_addresses_answers_from_the_one_that_was_used() {
    simulate(1, async |world| {
        let (client, server) = two_hosts(&world);
        let older = server.addr();
        server.attach_to(world.site(broadband(), None));
        client.socket.send_to(b"ping", older).await.unwrap();
        let (_, path) = server.socket.recv_with_path().await.unwrap();
        path.send(b"pong").await.unwrap();
        assert_eq!(client.socket.recv_from().await.unwrap().1, older);

        let (mut from, mut to) = (server.udx.stream(1).unwrap(), client.stream(1, older));
        from.connect_path(&path, 1).unwrap();
        transfer(&mut from, &mut to, 1000).await;

        let listener = server.socket.listen().unwrap();
        let mut to = client.socket.dial(older).await.unwrap();
        transfer(&mut listener.accept().await.unwrap().0, &mut to, 1000).await;
        assert_eq!(to.stats().refused_packets, 0);
    });
}

#[test]
fn a_dial_is_accepted_once_though_its_stream_is_forgotten_before_the_dialler_hears() {
    simulate(1, async |world| {
        let hasty = Udx::builder().timeout(secs(1));
        let (client, server) =
            (world.host(broadband()), world.host_at(world.site(broadband(), None), hasty));
        let listener = server.socket.listen().unwrap();
        let mut dialled = client.socket.dial(server.addr()).await.unwrap();
        world.change_site(client.site, |site| site.down.is_down = true);
        dialled.write_all(b"pay").await.unwrap();
        drop(listener.accept().await.unwrap());
        assert!(timeout(secs(300), listener.accept()).await.is_err());
        assert!(matches!(dialled.closed().await, Err(Error::TimedOut { .. })));
    });
}

#[test]
fn a_dial_survives_an_outage_or_a_rebinding_just_after_its_welcome() {
    for is_rebinding in [false, true] {
        simulate(1, async |world| {
            let (client, server) = (host_behind_nat(&world, secs(30)), world.host(broadband()));
            let listener = server.socket.listen().unwrap();
            let mut dialled = client.socket.dial(server.addr()).await.unwrap();
            if is_rebinding {
                world.change_site(client.site, |site| site.nat.as_mut().map(Nat::rebind));
            } else {
                world.outage(client.site, secs(12)).await;
            }
            transfer(&mut listener.accept().await.unwrap().0, &mut dialled, 1000).await;
        });
    }
}

#[test]
fn a_burst_of_dials_waits_for_a_small_backlog() {
    simulate(1, async |world| {
        let (client, server) = two_hosts(&world);
        let (listener, mut dials) = (server.socket.listen_with_backlog(4).unwrap(), JoinSet::new());
        for _ in 0..50 {
            let (socket, to) = (client.socket.clone(), server.addr());
            dials.spawn(async move { socket.dial(to).await?.write_frame(b"x").await?.await });
        }
        sleep(secs(9)).await;
        tokio::spawn(async move {
            while let Ok((mut stream, _)) = listener.accept().await {
                tokio::spawn(async move { stream.read_frame().await });
            }
        });
        dials.join_all().await.into_iter().for_each(|outcome| outcome.unwrap());
    });
}

#[test]
fn many_dials_that_cross_pair_up_in_a_round_trip_or_two() {
    for seed in 0..8 {
        simulate(seed, async |world| {
            let (hosts, start) = (<[Host; 2]>::from(two_hosts(&world)), Instant::now());
            let mut dials = JoinSet::new();
            for side in (0..200).map(|number| number % 2) {
                let (socket, to) = (hosts[side].socket.clone(), hosts[1 - side].addr());
                dials.spawn(async move {
                    let mut stream = socket.dial(to).await.unwrap();
                    stream.write_u8(side as u8).await.unwrap();
                    assert_eq!(stream.read_u8().await.unwrap(), 1 - side as u8);
                });
            }
            dials.join_all().await;
            assert!(start.elapsed() < ms(200), "{:?}", start.elapsed());
        });
    }
}

/// Listens, and answers each request with the next number.
fn serve(host: &Host) {
    let listener = host.socket.listen().unwrap();
    tokio::spawn(async move {
        while let Ok((mut stream, _)) = listener.accept().await {
            let request = stream.read_u8().await.unwrap();
            stream.write_u8(request + 1).await.unwrap();
        }
    });
}

async fn ask(from: &Host, to: &Host) -> std::io::Result<u8> {
    let mut stream = from.socket.dial(to.addr()).await?;
    stream.write_u8(1).await?;
    stream.read_u8().await
}

#[test]
fn a_socket_that_listens_joins_no_dials() {
    for_seeds(40, |seed| {
        simulate(seed, async |world| {
            let ((a, b), do_both_listen) = (two_hosts(&world), seed % 2 == 0);
            world.change_site(a.site, |site| site.up.duplication = 0.5);
            [&a, &b][..1 + usize::from(do_both_listen)].iter().for_each(|host| serve(host));
            let at_once = async {
                sleep(ms(seed)).await;
                timeout(ms(200), ask(&b, &a)).await.unwrap()
            };
            let (from_b, from_a) = tokio::join!(biased; ask(&a, &b), at_once);
            assert_eq!((from_a.unwrap(), from_b.ok()), (2, do_both_listen.then_some(2)));
        });
    });
}

#[test]
fn a_late_copy_of_a_hello_holds_up_no_dial_of_a_listener() {
    for_seeds(10, |seed| {
        simulate(seed, async |world| {
            let (a, b) = two_hosts(&world);
            [&a, &b].into_iter().for_each(serve);
            // As from an earlier release, whose listeners have ranks too.
            let stale = Greeting::hello(Party { id: 1, seq: 1 }, u64::MAX);
            world.forge(b.addr(), a.addr(), &stale.to_bytes());
            assert_eq!(timeout(ms(200), ask(&a, &b)).await.unwrap().unwrap(), 2);
        });
    });
}

#[test]
fn a_dial_whose_listener_goes_before_its_confirm_arrives_is_reset() {
    for is_socket_closing in [false, true] {
        simulate(1, async |world| {
            let (client, server) = two_hosts(&world);
            let (listener, _busy) = (server.socket.listen().unwrap(), client.pair(&server, 1));
            let stream = client.socket.dial(server.addr()).await.unwrap();
            match is_socket_closing {
                true => drop(timeout(ms(1), server.socket.close()).await),
                false => drop(listener),
            }
            assert!(matches!(timeout(ms(60), stream.closed()).await, Ok(Err(Error::Reset))));
        });
    }
}

#[test]
fn a_dialled_or_accepted_stream_cannot_be_a_relay_leg() {
    simulate(1, async |world| {
        let (a, b) = two_hosts(&world);
        let (mut near, mut far) = dial(&a, &b).await;
        for (stream, plain) in [(&near, a.udx.stream(1).unwrap()), (&far, b.udx.stream(1).unwrap())]
        {
            assert!(matches!(stream.relay_to(&plain), Err(Error::InvalidInput(_))));
            assert!(matches!(plain.relay_to(stream), Err(Error::InvalidInput(_))));
        }
        transfer(&mut near, &mut far, 1000).await;
    });
}
