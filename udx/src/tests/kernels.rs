//! Sockets that fill up, that join what they receive, and that speak IPv6.

use super::*;

#[test]
fn a_socket_that_fills_up_holds_its_streams_back_and_loses_nothing() {
    for_seeds(8, |seed| {
        simulate(seed, async |world| {
            world.set_kernel(Kernel { send_buffer: Some(8 << 10), ..Kernel::default() });
            let (a, b) = (world.host(broadband()), world.host(Link::new(100, ms(25))));
            let (mut from, mut to) = a.pair(&b, 1);
            let (message, heard) = (from.handle(), to.handle());
            let chatter = async {
                for _ in 0..200 {
                    message.send_message(&[0; 1000]).await.unwrap();
                }
                for _ in 0..200 {
                    heard.recv_message().await.unwrap();
                }
            };
            let (time, ()) = tokio::join!(transfer(&mut from, &mut to, 4 << 20), chatter);
            assert!(time < ms(2500), "{time:?}");
            assert_eq!(world.change_site(a.site, |site| site.up.counters.overflowed), 0);
        });
    });
}

#[test]
fn a_repair_that_a_crowded_socket_puts_off_is_not_counted_as_sent() {
    simulate(1, async |world| {
        world.set_kernel(Kernel { send_buffer: Some(64 << 10), ..Kernel::default() });
        let (a, absent) = two_hosts(&world);
        let (socket, sink) = (a.socket.clone(), absent.addr());
        let packets = tap(&world, |datagram| has_flag(datagram, Flags::DATA));
        let mut stream = a.stream(1, absent.addr());
        stream.write_all(b"x").await.unwrap();
        sleep(ms(1)).await;
        let flood = async { while socket.send_to(&[0; 1200], sink).await.is_ok() {} };
        timeout(secs(10), flood).await.unwrap_err();
        sleep(ms(50)).await;
        let repairs = stream.stats().retransmits as usize;
        assert!((1..=4).contains(&repairs), "{repairs} repairs");
        assert_eq!(packets.get(), 21 * (1 + repairs));
    });
}

#[test]
fn a_firewall_sees_each_packet_of_a_joined_arrival_until_it_connects() {
    simulate(1, async |world| {
        world.set_kernel(Kernel { coalesces: true, is_ipv6: true, ..Kernel::default() });
        let (a, b) = (world.host(Link::new(10_000, ms(2))), world.host(Link::new(10_000, ms(2))));
        let (mut from, mut to, asked) =
            (a.stream(1, b.addr()), b.udx.stream(1).unwrap(), Counter::default());
        let count = asked.clone();
        to.set_firewall(move |stream, path| {
            count.add(1);
            if count.get() == 5 {
                stream.connect_path(path, 1).unwrap();
            }
            crate::Verdict::Accept
        });
        transfer(&mut from, &mut to, 1 << 20).await;
        assert_eq!((asked.get(), from.stats().retransmits), (5, 0));
        assert_eq!(from.max_message_len(), 1432);
    });
}
