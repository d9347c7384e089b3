//! Streams under code that was written for TCP.

mod support;

use std::io::ErrorKind;

use bytes::Bytes;
use futures_util::{SinkExt, StreamExt, TryStreamExt};
use snow::{HandshakeState, TransportState};
use tokio::io::{self, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio_util::codec::{Framed, LengthDelimitedCodec, LinesCodec};
use udx::Stream;

use crate::support::{assert_same, data, pair, read_all, run};

async fn tcp_pair() -> (TcpStream, TcpStream) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let client = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
    (client, listener.accept().await.unwrap().0)
}

async fn write_and_end(to: &mut (impl AsyncWrite + Unpin), bytes: &[u8]) {
    to.write_all(bytes).await.unwrap();
    to.shutdown().await.unwrap();
}

#[test]
fn copy_bidirectional_bridges_tcp_and_passes_on_a_half_close() {
    run(async || {
        let (mut client, mut near) = tcp_pair().await;
        let (mut far, mut server) = pair();
        let (request, response) = (data(1, 5 << 20), data(2, 6 << 20));

        let ask = async {
            write_and_end(&mut client, &request).await;
            read_all(&mut client).await
        };
        let answer = async {
            let heard = read_all(&mut server).await;
            write_and_end(&mut server, &response).await;
            heard
        };
        let (copied, answered, heard) =
            tokio::join!(io::copy_bidirectional(&mut near, &mut far), ask, answer);
        assert_eq!(copied.unwrap(), (5 << 20, 6 << 20));
        assert_same(&heard, &request);
        assert_same(&answered, &response);
        far.closed().await.unwrap();
    });
}

#[test]
fn copy_bidirectional_reports_a_reset() {
    run(async || {
        let (_client, mut near) = tcp_pair().await;
        let (mut far, server) = pair();
        server.destroy();
        let error = io::copy_bidirectional(&mut near, &mut far).await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::ConnectionReset);
    });
}

#[test]
fn framed_carries_lines_both_ways() {
    run(async || {
        let (alice, bob) = pair();
        let [mut alice, mut bob] =
            [alice, bob].map(|stream| Framed::new(stream, LinesCodec::new()));
        for line in ["hello", "", "wörld"] {
            alice.send(line).await.unwrap();
            let heard = bob.try_next().await.unwrap().unwrap();
            bob.send(heard.to_uppercase()).await.unwrap();
            assert_eq!(alice.try_next().await.unwrap(), Some(line.to_uppercase()));
        }
        SinkExt::<&str>::close(&mut alice).await.unwrap();
        assert!(bob.next().await.is_none());
    });
}

#[test]
fn framed_with_a_three_byte_prefix_speaks_our_frames() {
    run(async || {
        let (alice, mut bob) = pair();
        let mut alice = LengthDelimitedCodec::builder()
            .length_field_length(3)
            .little_endian()
            .new_framed(alice);
        for len in [0, 1, 70_000] {
            let frame = Bytes::from(data(3, len));
            alice.send(frame.clone()).await.unwrap();
            assert!(bob.read_frame().await.unwrap().unwrap() == frame);
            bob.write_frame(&frame).await.unwrap();
            assert!(alice.try_next().await.unwrap().unwrap() == frame);
        }
    });
}

const MAX_NOISE_MESSAGE: usize = 65_535;
const NOISE_TAG_LEN: usize = 16;

/// Returns one side of a Noise XX handshake, and its public key.
fn noise(is_initiator: bool) -> (HandshakeState, Vec<u8>) {
    let builder = snow::Builder::new("Noise_XX_25519_ChaChaPoly_BLAKE2s".parse().unwrap());
    let keys = builder.generate_keypair().unwrap();
    let builder = builder.local_private_key(&keys.private).unwrap();
    let state = if is_initiator { builder.build_initiator() } else { builder.build_responder() };
    (state.unwrap(), keys.public)
}

async fn shake_hands(stream: &mut Stream, mut noise: HandshakeState) -> TransportState {
    let mut buffer = vec![0; MAX_NOISE_MESSAGE];
    while !noise.is_handshake_finished() {
        if noise.is_my_turn() {
            let len = noise.write_message(&[], &mut buffer).unwrap();
            stream.write_frame(&buffer[..len]).await.unwrap();
        } else {
            noise.read_message(&stream.read_frame().await.unwrap().unwrap(), &mut buffer).unwrap();
        }
    }
    noise.into_transport_mode().unwrap()
}

#[test]
fn noise_authenticates_and_encrypts_over_frames() {
    run(async || {
        let (mut alice, mut bob) = pair();
        let ((initiator, alice_key), (responder, bob_key)) = (noise(true), noise(false));
        let (mut sealer, mut opener) =
            tokio::join!(shake_hands(&mut alice, initiator), shake_hands(&mut bob, responder));
        assert_eq!(sealer.get_remote_static(), Some(&bob_key[..]));
        assert_eq!(opener.get_remote_static(), Some(&alice_key[..]));

        let (secret, mut buffer) = (data(4, 200_000), vec![0; MAX_NOISE_MESSAGE]);
        for piece in secret.chunks(MAX_NOISE_MESSAGE - NOISE_TAG_LEN) {
            let len = sealer.write_message(piece, &mut buffer).unwrap();
            alice.write_frame(&buffer[..len]).await.unwrap();
        }
        drop(alice);
        // Noise counts its messages, so one that was lost, repeated or reordered fails to open.
        let mut opened = Vec::new();
        while let Some(frame) = bob.read_frame().await.unwrap() {
            let len = opener.read_message(&frame, &mut buffer).unwrap();
            opened.extend_from_slice(&buffer[..len]);
        }
        assert_same(&opened, &secret);
    });
}
