//! Listening and dialling. What needs a bad network is tested on simulated hosts.

use futures_util::future::join_all;
use udx::{Error, Udx};

use crate::assert_is;
use crate::support::*;

#[test]
fn a_thousand_dials_at_once_each_get_their_own_stream() {
    run_threaded(async || {
        let (client, server) = (Host::new(), Host::new());
        let listener = server.socket.listen().unwrap();
        tokio::spawn(async move {
            while let Ok((mut stream, _)) = listener.accept().await {
                tokio::spawn(async move {
                    let frame = stream.read_frame().await.unwrap().unwrap();
                    stream.write_frame(&frame).await.unwrap();
                });
            }
        });
        let call = async |number| {
            let mut stream = client.socket.dial(server.addr()).await.unwrap();
            stream.write_frame(&data(number, 100)).await.unwrap();
            assert_same(&stream.read_frame().await.unwrap().unwrap(), &data(number, 100));
        };
        join_all((0..1000).map(call)).await;
    });
}

#[test]
fn peers_that_dial_each_other_share_one_stream() {
    run(async || {
        let (one, two) = (Host::new(), Host::new());
        let dials = tokio::try_join!(one.socket.dial(two.addr()), two.socket.dial(one.addr()));
        let (mut a, mut b) = dials.unwrap();
        assert_eq!([one.udx.stats().streams, two.udx.stats().streams], [1, 1]);
        swap(&mut a, &mut b, 100 * KIB).await;
    });
}

#[test]
fn other_datagrams_pass_a_listener_and_a_second_listener_is_refused() {
    run(async || {
        let (client, server) = (Host::new(), Host::new());
        let listener = server.socket.listen().unwrap();
        assert_is!(server.socket.listen(), Err(Error::AlreadyListening(_)));
        let _stream = client.socket.dial(server.addr()).await.unwrap();
        client.socket.send_to(&[7; 32], server.addr()).await.unwrap();
        assert_eq!(server.socket.recv_from().await.unwrap().0, [7; 32][..]);
        drop(listener);
        server.socket.listen().unwrap();
    });
}

#[test]
fn nobody_listening_is_an_error_that_names_the_address() {
    run(async || {
        let (client, server) = (Host::impatient(), Host::new());
        let error = client.socket.dial(server.addr()).await.unwrap_err();
        assert!(error.to_string().contains(&server.addr().to_string()), "{error}");
        assert_is!(error, Error::NoAnswer { .. });
    });
}

#[test]
fn closing_the_socket_ends_an_accept_and_a_dial() {
    run(async || {
        let (host, silent) = (Host::new(), Host::new());
        let listener = host.socket.listen().unwrap();
        let (accepted, dialled, ()) = tokio::join!(
            biased; listener.accept(), host.socket.dial(silent.addr()), host.socket.close()
        );
        assert_is!((accepted, dialled), (Err(Error::SocketClosed), Err(Error::SocketClosed)));
    });
}

#[test]
#[cfg(target_os = "linux")]
fn a_wildcard_server_answers_and_writes_first_from_the_address_that_was_used() {
    run(async || {
        let (client, server) = (Host::new(), Udx::new());
        let socket = server.bind("0.0.0.0:0").unwrap();
        let used = ([127, 0, 0, 2], socket.local_addr().port()).into();
        let mut theirs = client.stream(1, used);
        client.socket.send_to(b"hello", used).await.unwrap();

        let (_, path) = socket.recv_with_path().await.unwrap();
        path.send(b"welcome").await.unwrap();
        assert_eq!((path.local_addr(), client.socket.recv_from().await.unwrap().1), (used, used));
        let mut ours = server.stream(1).unwrap();
        ours.connect_path(&path, 1).unwrap();
        transfer(&mut ours, &mut theirs, 10).await;
        assert_eq!(theirs.stats().refused_packets, 0);
    });
}
