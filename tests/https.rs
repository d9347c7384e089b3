//! HTTP over TLS, by libraries that were written for TCP.

mod support;

use std::convert::Infallible;
use std::sync::Arc;

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::service::service_fn;
use hyper::{Request, Response, client, server};
use hyper_util::rt::TokioIo;
use tokio_rustls::rustls::crypto::ring;
use tokio_rustls::rustls::pki_types::PrivateKeyDer;
use tokio_rustls::rustls::{ClientConfig, RootCertStore, ServerConfig};
use tokio_rustls::{TlsAcceptor, TlsConnector};
use udx::Stream;

use crate::support::{Host, assert_same, data, run, run_threaded};

fn tls() -> (TlsConnector, TlsAcceptor) {
    let identity = rcgen::generate_simple_self_signed(["peer".into()]).unwrap();
    let (certificate, mut roots) = (identity.cert.der().clone(), RootCertStore::empty());
    roots.add(certificate.clone()).unwrap();
    let key = PrivateKeyDer::Pkcs8(identity.signing_key.serialize_der().into());
    #[allow(deprecated, reason = "it lacks post-quantum key exchange, but is quick to build")]
    let provider = Arc::new(ring::default_provider());
    let client = ClientConfig::builder_with_provider(provider.clone());
    let client = client
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_root_certificates(roots)
        .with_no_client_auth();
    let server = ServerConfig::builder_with_provider(provider);
    let server = server.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
    let server = server.with_single_cert(vec![certificate], key).unwrap();
    (Arc::new(client).into(), Arc::new(server).into())
}

async fn serve(stream: Stream, tls: TlsAcceptor, body: Bytes) {
    let stream = TokioIo::new(tls.accept(stream).await.unwrap());
    let respond =
        |_| std::future::ready(Ok::<_, Infallible>(Response::new(Full::new(body.clone()))));
    let http = server::conn::http1::Builder::new();
    http.serve_connection(stream, service_fn(respond)).await.unwrap();
}

async fn fetch(stream: Stream, tls: &TlsConnector) -> Bytes {
    let stream = TokioIo::new(tls.connect("peer".try_into().unwrap(), stream).await.unwrap());
    let (mut sender, connection) = client::conn::http1::handshake(stream).await.unwrap();
    let connection = tokio::spawn(connection);
    let request = Request::get("/").header("connection", "close").body(Full::new(Bytes::new()));
    let response = sender.send_request(request.unwrap()).await.unwrap();
    let body = response.into_body().collect().await.unwrap().to_bytes();
    connection.await.unwrap().unwrap();
    body
}

/// Each side sends TLS's closing alert and drops its stream, in whichever order.
async fn requests_end_cleanly() {
    let ((connector, acceptor), client, server) = (tls(), Host::new(), Host::new());
    let listener = server.socket.listen().unwrap();
    for len in (0..75).map(|number| number * 1000) {
        let dialled = client.socket.dial(server.addr()).await.unwrap();
        let (accepted, _) = listener.accept().await.unwrap();
        let (handles, body) = ([dialled.handle(), accepted.handle()], Bytes::from(data(1, len)));
        let serving = tokio::spawn(serve(accepted, acceptor.clone(), body.clone()));
        assert_same(&fetch(dialled, &connector).await, &body);
        serving.await.unwrap();
        for handle in handles {
            handle.closed().await.unwrap();
        }
    }
}

#[test]
fn connection_close_ends_cleanly_on_one_thread() {
    run(requests_end_cleanly);
}

#[test]
fn connection_close_ends_cleanly_on_many_threads() {
    run_threaded(requests_end_cleanly);
}
