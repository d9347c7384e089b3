//! Peers whose address changes.

use super::*;
use crate::Verdict;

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
fn a_receiver_whose_old_address_still_receives_but_cannot_send_moves_too() {
    simulate(1, async |world| {
        let (phone, server) = (host_behind_nat(&world, secs(30)), world.host(broadband()));
        let (near, far) = dial(&phone, &server).await;
        let read = flood((far, near));
        sleep(secs(3)).await;
        phone.attach_to(world.site(broadband(), Some(Nat::new(secs(30)))));
        world.change_site(phone.site, |site| site.up.is_down = true);
        sleep(secs(3)).await;
        assert!(read.over(ms(500)).await > 200_000);
    });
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

/// Both ends of a stream from a phone that has then joined Wi-Fi, and a count of what is sent over
/// its mobile link. That is the slower one, so its last packets come after Wi-Fi's first.
async fn join_wifi(world: &World, load: Option<bool>) -> (StreamHandle, Counter) {
    let phone = world.host_at(world.site(Link::new(20, ms(200)), None), Udx::builder());
    let (server, mobile) = (world.host(broadband()), phone.addr());
    let (near, far) = dial(&phone, &server).await;
    let (mover, follower) = (near.handle(), far.handle());
    match load {
        Some(is_upload) => drop(flood(if is_upload { (near, far) } else { (far, near) })),
        None => drop(tokio::spawn(async move { (near.closed().await, far) })),
    }
    sleep(secs(3)).await;
    phone.attach_to(world.site(broadband(), Some(Nat::new(secs(30)))));
    mover.change_remote(&phone.socket, follower.id(), server.addr()).unwrap();
    (follower, tap(world, move |it| it.from == mobile || it.to == mobile && it.bytes.len() > 20))
}

#[test]
fn a_stream_leaves_mobile_data_when_told_to_and_stays_away() {
    for load in [None, Some(false), Some(true)] {
        for_seeds(3, |seed| {
            simulate(seed, async |world| {
                let (follower, on_mobile) = join_wifi(&world, load).await;
                let mobile = follower.remote_addr();
                sleep(secs(3)).await;
                assert_ne!(follower.remote_addr(), mobile, "{load:?}");
                sleep(secs(2)).await;
                assert_eq!(on_mobile.over(secs(12)).await, 0, "{load:?}");
            });
        });
    }
}

#[test]
fn a_stream_returns_to_its_source_address_if_the_peer_does_not_follow() {
    for is_upload in [false, true] {
        simulate(1, async |world| {
            let (phone, server) = two_hosts(&world);
            let (near, far) = phone.pair(&server, 1);
            let mover = near.handle();
            let read = flood(if is_upload { (near, far) } else { (far, near) });
            sleep(secs(1)).await;
            phone.attach_to(world.site(broadband(), None));
            mover.change_remote(&phone.socket, 1, server.addr()).unwrap();
            sleep(secs(12)).await;
            assert!(read.over(secs(1)).await > 200_000, "{is_upload}");
        });
    }
}

#[test]
fn a_roaming_peer_follows_off_a_relay_and_learns_the_id() {
    for_seeds(40, |seed| {
        simulate(seed, async |world| {
            let lossy = || world.host(broadband().with(|link| link.loss = 0.05));
            let (a, b, relay) = (lossy(), lossy(), world.host(broadband()));
            let legs = [11, 12].map(|id| relay.udx.stream(id).unwrap());
            let [mut mover, mut follower] = [(0, &a), (1, &b)].map(|(side, host)| {
                let stream = host.udx.stream(side as u32 + 1).unwrap();
                legs[side].relay_to(&legs[1 - side]).unwrap();
                legs[side].connect(&relay.socket, stream.id(), host.addr()).unwrap();
                stream.connect(&host.socket, legs[side].id(), relay.addr()).unwrap();
                stream.set_roaming(true).unwrap();
                stream
            });
            let _listener = a.socket.listen().unwrap();
            transfer(&mut follower, &mut mover, 100_000).await;
            let (until, to) = (Instant::now() + secs(seed % 2 * 2), b.addr());
            // With odd seeds the id comes only after the peer has followed.
            world.drop_if(move |it| it.to == to && it.bytes.len() == 24 && Instant::now() < until);
            mover.change_remote(&a.socket, 2, b.addr()).unwrap();
            transfer(&mut mover, &mut follower, 100_000).await;
            mover.path_confirmed().await.unwrap();
            drop(legs);
            transfer(&mut follower, &mut mover, 100_000).await;
            assert_eq!((follower.remote_addr(), follower.remote_id()), (Some(a.addr()), Some(1)));
        });
    });
}

#[test]
fn two_peers_that_both_move_are_not_called_back_by_each_others_probes() {
    simulate(1, async |world| {
        let (a, b) = two_hosts(&world);
        let (near, far) = dial(&a, &b).await;
        let sockets = [a.bind(), b.bind()];
        sleep(secs(1)).await;
        near.change_remote(&sockets[0], far.id(), b.addr()).unwrap();
        near.path_confirmed().await.unwrap();
        far.change_remote(&sockets[1], near.id(), a.addr_of(&sockets[0])).unwrap();
        far.path_confirmed().await.unwrap();
        for _ in 0..200 {
            sleep(ms(100)).await;
            assert_eq!([near.socket(), far.socket()], sockets.clone().map(Some));
        }
    });
}

#[test]
fn two_peers_that_change_sockets_at_the_same_moment_settle_on_a_path() {
    for_seeds(20, |seed| {
        simulate(seed, async |world| {
            let (a, b) =
                (world.host(Link::new(20, ms(25 + seed % 20 * 8))), world.host(broadband()));
            let (mut near, mut far) = dial(&a, &b).await;
            sleep(secs(1)).await;
            let sockets = [a.bind(), b.bind()];
            near.change_remote(&sockets[0], far.id(), b.addr()).unwrap();
            far.change_remote(&sockets[1], near.id(), a.addr()).unwrap();
            transfer(&mut near, &mut far, 100_000).await;
            transfer(&mut far, &mut near, 100_000).await;
        });
    });
}

#[test]
fn a_probe_an_echo_or_a_retransmission_by_the_old_path_does_not_claim_the_stream() {
    simulate(1, async |world| {
        let (a, b) = two_hosts(&world);
        let (latest, elsewhere) = (overhear(&world, &a), a.bind());
        let (near, far) = dial(&a, &b).await;
        near.change_remote(&elsewhere, far.id(), b.addr()).unwrap();
        sleep(secs(2)).await;
        let (header, token) = (*latest.lock(), &b"8 bytes!"[..]);
        for (flags, payload, socket) in [
            (Flags::HEARTBEAT, &[][..], &elsewhere),
            (Flags::BARE_ACK, token, &elsewhere),
            (Flags::DATA, token, &elsewhere),
            (Flags::BARE_ACK, &[], &a.socket),
        ] {
            world.forge(a.addr(), b.addr(), &packet(header, flags, payload));
            sleep(ms(100)).await;
            assert_eq!(far.remote_addr(), Some(a.addr_of(socket)), "{flags:?}");
        }
    });
}
