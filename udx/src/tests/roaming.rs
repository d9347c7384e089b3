//! Peers whose address changes.

use super::*;
use crate::Verdict;
use crate::wire::{Flags, Header};

fn rebind(world: &World, host: &Host) {
    world.change_site(host.site, |site| site.nat.as_mut().unwrap().rebind());
}

/// Takes the host from its Wi-Fi to a mobile network.
fn change_network(world: &World, host: &Host) {
    host.attach_to(world.site(broadband(), Some(Nat::new(secs(30)))));
    world.change_site(host.site, |site| (site.up.is_down, site.down.is_down) = (true, true));
}

#[test]
fn a_transfer_resumes_within_two_seconds_whichever_way_it_runs() {
    for change in [rebind, change_network] {
        for is_upload in [false, true] {
            simulate(1, async |world| {
                let (phone, server) = (host_behind_nat(&world, secs(30)), world.host(broadband()));
                let (near, far) = dial(&phone, &server).await;
                let read = flood(if is_upload { (near, far) } else { (far, near) });
                sleep(secs(3)).await;
                change(&world, &phone);
                sleep(ms(1500)).await;
                assert!(read.over(ms(500)).await > 200_000);
            });
        }
    }
}

#[test]
fn a_listener_that_changes_networks_is_followed_too() {
    for is_upload in [false, true] {
        simulate(1, async |world| {
            let (client, server) = two_hosts(&world);
            let (near, far) = dial(&client, &server).await;
            let read = flood(if is_upload { (near, far) } else { (far, near) });
            sleep(secs(3)).await;
            change_network(&world, &server);
            sleep(ms(1500)).await;
            assert!(read.over(ms(500)).await > 200_000);
        });
    }
}

#[test]
fn an_idle_peer_is_found_again_by_its_keepalive() {
    simulate(1, async |world| {
        let (phone, server) = (host_behind_nat(&world, secs(30)), world.host(broadband()));
        let (mut near, mut far) = dial(&phone, &server).await;
        sleep(secs(11)).await;
        rebind(&world, &phone);
        assert!(transfer(&mut far, &mut near, 100_000).await < secs(7));
    });
}

#[test]
fn the_last_ack_or_a_reset_finds_its_way_from_another_network() {
    for is_reset in [false, true] {
        simulate(1, async |world| {
            let (phone, server) = (host_behind_nat(&world, secs(30)), world.host(broadband()));
            let (mut near, mut far) = dial(&phone, &server).await;
            near.shutdown().await.unwrap();
            // What the phone says next is lost, and then it moves.
            world.change_site(phone.site, |site| site.up.is_down = true);
            far.write_all(b"reply").await.unwrap();
            let ending = tokio::spawn(async move { far.shutdown().await });
            if is_reset {
                near.destroy();
            }
            sleep(ms(500)).await;
            change_network(&world, &phone);
            let outcome = ending.await.unwrap().map_err(|error| error.kind());
            assert_eq!(outcome.err(), is_reset.then_some(std::io::ErrorKind::ConnectionReset));
        });
    }
}

#[test]
fn a_peer_that_rebinds_as_it_closes_its_socket_is_believed_about_its_last_ack() {
    simulate(1, async |world| {
        let (phone, server) = (host_behind_nat(&world, secs(30)), world.host(broadband()));
        let (mut near, mut far) = dial(&phone, &server).await;
        near.shutdown().await.unwrap();
        world.change_site(phone.site, |site| site.up.is_down = true);
        far.write_all(b"reply").await.unwrap();
        let ending = tokio::spawn(async move { far.shutdown().await });
        near.closed().await.unwrap();
        sleep(ms(1)).await;
        rebind(&world, &phone);
        world.change_site(phone.site, |site| site.up.is_down = false);
        phone.socket.close().await;
        ending.await.unwrap().unwrap();
    });
}

#[test]
fn a_receiver_that_has_moved_speaks_again_if_the_echoes_of_a_token_are_lost() {
    simulate(1, async |world| {
        let (phone, server) = (host_behind_nat(&world, secs(30)), world.host(broadband()));
        let (near, far) = dial(&phone, &server).await;
        [&near, &far].iter().for_each(|stream| stream.set_keepalive(None).unwrap());
        let read = flood((far, near));
        sleep(secs(3)).await;
        let (until, to_server) = (Instant::now() + secs(6), server.addr().ip());
        // Only heartbeats get out, which earn the server little credit.
        world.drop_if(move |it| {
            let is_heartbeat = it.packet().is_some_and(|it| it.header.flags.has(Flags::HEARTBEAT));
            it.to.ip() == to_server && !is_heartbeat && Instant::now() < until
        });
        rebind(&world, &phone);
        sleep(secs(10)).await;
        assert!(read.over(ms(500)).await > 200_000);
    });
}

/// The header of the latest packet that `host` has sent.
fn overhear(world: &World, host: &Host) -> Arc<parking_lot::Mutex<Header>> {
    let (latest, from) = (Arc::new(parking_lot::Mutex::new(Header::default())), host.addr());
    let seen = latest.clone();
    world.drop_if(move |datagram| {
        if let Some(packet) = datagram.packet().filter(|_| datagram.from == from) {
            *seen.lock() = packet.header;
        }
        false
    });
    latest
}

/// What a server sends to a third host from which `forge` of its client's latest packet comes.
fn bytes_drawn_by(forge: fn(Header) -> Header, is_client_gone: bool) -> usize {
    simulate(1, async |world| {
        let ((client, server), third) = (two_hosts(&world), world.host(broadband()));
        let (latest, victim) = (overhear(&world, &client), third.addr());
        let drawn = tap(&world, move |datagram| datagram.to == victim);
        let (near, far) = dial(&client, &server).await;
        flood((far, near)).over(secs(1)).await;
        world.change_site(client.site, |site| site.up.is_down = is_client_gone);
        sleep(ms(100)).await;
        let mut packet = Vec::new();
        forge(*latest.lock()).write(&mut packet);
        packet.resize(1000, 0);
        third.socket.send_to(&packet, server.addr()).await.unwrap();
        drawn.over(secs(if is_client_gone { 60 } else { 2 })).await
    })
}

#[test]
fn a_copy_from_elsewhere_is_not_followed_while_the_old_path_answers() {
    assert_eq!(bytes_drawn_by(|header| header, false), 0);
}

#[test]
fn numbers_that_do_not_fit_are_not_followed() {
    assert_eq!(
        bytes_drawn_by(|header| Header { seq: header.seq.plus(1 << 20), ..header }, true),
        0
    );
    assert_eq!(
        bytes_drawn_by(|header| Header { ack: header.ack.plus(1 << 20), ..header }, true),
        0
    );
}

#[test]
fn an_address_that_never_answers_is_sent_at_most_three_times_what_came_from_it() {
    assert!((1..=3000).contains(&bytes_drawn_by(|header| header, true)));
}

#[test]
fn a_firewall_has_a_veto_and_a_plain_stream_does_not_roam() {
    for has_firewall in [false, true] {
        simulate(1, async |world| {
            let (phone, server) = (host_behind_nat(&world, secs(30)), world.host(broadband()));
            let (mut near, far) = dial(&phone, &server).await;
            match has_firewall {
                true => far.set_firewall(|_, _| Verdict::Refuse),
                false => far.set_roaming(false).unwrap(),
            }
            rebind(&world, &phone);
            near.write_all(b"moved").await.unwrap();
            assert!(matches!(near.acked().await, Err(Error::TimedOut { .. })));
        });
    }
}

#[test]
fn a_peer_may_move_back_to_a_path_that_it_has_just_left() {
    simulate(1, async |world| {
        let (a, b) = two_hosts(&world);
        let (mut mover, mut follower) = dial(&a, &b).await;
        let (sockets, id) = ([a.bind(), a.socket.clone()], follower.id());
        for socket in sockets.iter().cycle().take(4) {
            let left = a.addr_of(&mover.socket().unwrap());
            mover.change_remote(socket, id, b.addr()).unwrap();
            let until = Instant::now() + secs(2);
            world.drop_if(move |it| Instant::now() < until && [it.from, it.to].contains(&left));
            assert!(transfer(&mut follower, &mut mover, 100_000).await < secs(2));
            assert_eq!(follower.remote_addr(), Some(a.addr_of(socket)));
            tokio::time::sleep_until(until).await;
        }
    });
}

#[test]
fn both_sides_are_told_of_a_stall_and_of_its_end() {
    simulate(1, async |world| {
        let (a, b) = two_hosts(&world);
        let (from, to) = dial(&a, &b).await;
        let ends = [from.handle(), to.handle()];
        flood((from, to)).over(secs(1)).await;
        let stalls = async {
            for end in &ends {
                wait_for_event(end, |event| matches!(event, Event::Stalled)).await;
            }
        };
        let (_, told) = tokio::join!(world.outage(a.site, secs(6)), timeout(secs(4), stalls));
        told.unwrap();
        for end in &ends {
            let resumed = wait_for_event(end, |event| matches!(event, Event::Resumed));
            timeout(secs(3), resumed).await.unwrap();
        }
    });
}

#[test]
fn a_path_is_confirmed_once_the_peer_has_followed_and_nothing_older_is_missing() {
    simulate(1, async |world| {
        let (a, b) = two_hosts(&world);
        let ((mut near, mut far), direct) = (a.pair(&b, 1), a.bind());
        transfer(&mut far, &mut near, 1000).await;
        near.change_remote(&direct, 1, b.addr()).unwrap().await.unwrap();
        assert!(timeout(secs(1), near.path_confirmed()).await.is_err());

        let until = Instant::now() + secs(2);
        world.drop_if(move |it| Instant::now() < until && it.bytes.ends_with(b"missing"));
        far.write_all(b"missing").await.unwrap();
        sleep(ms(1)).await;
        far.change_remote(&b.socket, 1, a.addr_of(&direct)).unwrap();
        near.path_confirmed().await.unwrap();
        assert!(Instant::now() > until);
        wait_for_event(&near, |event| matches!(event, Event::PathConfirmed(_))).await;
    });
}
