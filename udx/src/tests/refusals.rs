//! A listening socket that does not know a stream, or has no room for one.

use super::*;
use crate::wire::{Greeting, Refusal};

fn is_refusal(datagram: &Datagram) -> bool {
    Refusal::parse(&datagram.bytes).is_some()
}

async fn connect(client: &Host, server: &Host, is_dialled: bool) -> (Stream, Stream) {
    let (mut near, mut far) =
        if is_dialled { dial(client, server).await } else { client.pair(server, 1) };
    transfer(&mut near, &mut far, 10).await;
    sleep(secs(2)).await;
    (near, far)
}

#[test]
fn a_client_of_a_server_that_has_restarted_is_reset_in_two_round_trips() {
    for is_dialled in [false, true] {
        simulate(1, async |world| {
            let (client, server) = two_hosts(&world);
            let (mut near, _far) = connect(&client, &server, is_dialled).await;
            let _listener = server.restart().await.socket.listen().unwrap();
            near.write_all(b"anyone?").await.unwrap();
            assert!(matches!(timeout(ms(110), near.closed()).await, Ok(Err(Error::Reset))));
            assert!(timeout(secs(1), client.socket.recv_from()).await.is_err());
        });
    }
}

#[test]
fn thousands_of_clients_learn_of_a_restart_despite_loss() {
    for_seeds(3, |seed| {
        simulate(seed, async |world| {
            let (client, server) = two_hosts(&world);
            let mut pairs = Vec::new();
            for id in 0..3000 {
                let (mut near, mut far) = client.pair(&server, id);
                transfer(&mut far, &mut near, 10).await;
                pairs.push((near, far));
            }
            let _listener = server.restart().await.socket.listen().unwrap();
            world.change_site(client.site, |site| (site.up.loss, site.down.loss) = (0.02, 0.02));
            for (near, _) in &mut pairs {
                near.write_all(b"anyone?").await.unwrap();
            }
            for (near, _) in &pairs {
                assert!(matches!(near.closed().await, Err(Error::Reset)));
            }
        });
    });
}

#[test]
fn a_dial_that_was_welcomed_just_before_a_restart_is_reset() {
    simulate(1, async |world| {
        let (client, server) = two_hosts(&world);
        let _old = server.socket.listen().unwrap();
        let stream = client.socket.dial(server.addr()).await.unwrap();
        let _new = server.restart().await.socket.listen().unwrap();
        assert!(matches!(timeout(ms(60), stream.closed()).await, Ok(Err(Error::Reset))));
    });
}

#[test]
fn a_stream_may_speak_before_a_listening_peer_has_opened_its_end() {
    simulate(1, async |world| {
        let (client, server) = two_hosts(&world);
        let (_listener, refused) = (server.socket.listen().unwrap(), tap(&world, is_refusal));
        let mut early = client.stream(1, server.addr());
        early.set_keepalive(Some(ms(100))).unwrap();
        early.write_all(b"x").await.unwrap();
        assert!(refused.over(secs(5)).await > 0);
        let mut late = server.stream(1, client.addr());
        late.read_u8().await.unwrap();
        transfer(&mut late, &mut early, 1000).await;
    });
}

#[test]
fn a_stream_may_move_to_a_listening_relay_whose_leg_is_not_open_yet() {
    simulate(1, async |world| {
        let ((client, server), relay) = (two_hosts(&world), world.host(broadband()));
        let (mut near, _far) = connect(&client, &server, false).await;
        let _listener = relay.socket.listen().unwrap();
        near.change_remote(&client.socket, 9, relay.addr()).unwrap();
        near.write_all(b"x").await.unwrap();
        assert!(timeout(secs(5), near.closed()).await.is_err());
    });
}

#[test]
fn a_refusal_that_the_stream_has_overtaken_does_no_harm() {
    simulate(1, async |world| {
        let (client, server) = two_hosts(&world);
        let held = Arc::new(parking_lot::Mutex::new(Vec::new()));
        let (refusals, mut greetings) = (held.clone(), 0..);
        // The first CONFIRMs are lost, so the packets behind them are refused.
        world.drop_if(move |it| {
            refusals.lock().extend(is_refusal(it).then(|| it.bytes.clone()));
            is_refusal(it)
                || Greeting::parse(&it.bytes).is_some() && matches!(greetings.next(), Some(2..5))
        });
        let (mut near, mut far) = connect(&client, &server, true).await;
        let late = held.lock().clone();
        assert!(!late.is_empty());
        late.iter().for_each(|bytes| world.forge(server.addr(), client.addr(), bytes));
        sleep(secs(1)).await;
        transfer(&mut near, &mut far, 1000).await;
    });
}

#[test]
fn only_a_socket_that_has_listened_refuses_and_at_a_bounded_rate() {
    for has_listened in [false, true] {
        simulate(1, async |world| {
            let (client, server) = two_hosts(&world);
            let _dialled = dial(&server, &client).await;
            drop(has_listened.then(|| server.socket.listen()));
            let refused = tap(&world, is_refusal);
            for id in 0..10_000 {
                let stray = packet(Header { id, ..Header::default() }, Flags::DATA, b"");
                client.socket.send_to(&stray, server.addr()).await.unwrap();
                if id % 10 == 9 {
                    sleep(ms(1)).await;
                }
            }
            let allowed = if has_listened { 1000..=2000 } else { 0..=0 };
            assert!(allowed.contains(&(refused.get() / 20)), "{} bytes", refused.get());
        });
    }
}

#[test]
fn a_dial_that_finds_the_backlog_full_to_the_end_says_so() {
    simulate(1, async |world| {
        let (client, server) = two_hosts(&world);
        let _listener = server.socket.listen_with_backlog(1).unwrap();
        let _first = client.socket.dial(server.addr()).await.unwrap();
        sleep(ms(100)).await;
        let error = client.socket.dial(server.addr()).await.unwrap_err();
        assert!(matches!(error, Error::NoAnswer { is_backlog_full: true, .. }));
        assert!(error.to_string().contains("backlog"), "{error}");
    });
}

#[test]
fn an_end_for_a_stream_that_the_server_has_finished_and_forgotten_is_clean() {
    simulate(1, async |world| {
        let (client, server) = two_hosts(&world);
        let (mut near, mut far) = dial(&client, &server).await;
        far.write_all(b"response").await.unwrap();
        far.shutdown().await.unwrap();
        let _listener = server.restart().await.socket.listen().unwrap();
        // Its keepalives are refused meanwhile.
        sleep(secs(12)).await;
        assert_eq!(near.read_to_end(&mut Vec::new()).await.unwrap(), 8);
        timeout(secs(1), near.shutdown()).await.unwrap().unwrap();
    });
}
