use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use super::*;

const MESSAGE: &[u8] = b"OPTIONS sip:a SIP/2.0\r\nContent-Length: 0\r\n\r\n";

fn start(limit: usize) -> (Connections, SocketAddr) {
    let listener = listen("127.0.0.1:0".parse().unwrap()).unwrap();
    let address = listener.local_addr().unwrap();
    (Connections::start(Some(listener), limit).unwrap(), address)
}

/// A client whose first message has arrived.
async fn connect(connections: &mut Connections, address: SocketAddr) -> (TcpStream, SocketAddr) {
    let mut client = TcpStream::connect(address).await.unwrap();
    let remote = client.local_addr().unwrap();
    client.write_all(MESSAGE).await.unwrap();
    assert_eq!(connections.next().await, Arrival::Message(remote, MESSAGE.to_vec()));
    (client, remote)
}

async fn rest_of(mut client: TcpStream) -> Vec<u8> {
    let mut bytes = Vec::new();
    client.read_to_end(&mut bytes).await.unwrap();
    bytes
}

#[tokio::test]
async fn a_client_that_stops_sending_still_gets_its_answer() {
    let (mut connections, address) = start(10);
    let (mut client, remote) = connect(&mut connections, address).await;
    client.shutdown().await.unwrap();
    assert!(connections.send(remote, b"answer".to_vec()));

    assert_eq!(connections.next().await, Arrival::Closed(remote));
    assert_eq!(rest_of(client).await, b"answer");
    assert!(!connections.send(remote, b"late".to_vec()));
}

#[tokio::test]
async fn a_client_that_does_not_read_is_closed_at_the_bound() {
    let (mut connections, address) = start(10);
    let (_client, remote) = connect(&mut connections, address).await;
    let queued = (0..100).take_while(|_| connections.send(remote, vec![0; 60_000])).count();
    assert_eq!((queued, connections.len()), (17, 0));
}

#[tokio::test]
async fn only_silent_strangers_are_closed_and_keep_alives_do_not_save_them() {
    let (mut connections, address) = start(10);
    let (_handset, registered) = connect(&mut connections, address).await;
    let (mut stranger, unregistered) = connect(&mut connections, address).await;
    let due = Instant::now() + PATIENCE;
    stranger.write_all(b"\r\n\r\n").await.unwrap();
    connections.next().await;

    assert_eq!(connections.close_strangers(due - PATIENCE / 2, |_| false), []);
    assert_eq!(connections.close_strangers(due, |remote| remote == registered), [unregistered]);
    assert_eq!(rest_of(stranger).await, b"");
    assert_eq!(connections.close_strangers(due + PATIENCE, |_| false), [registered]);
}

#[tokio::test]
async fn a_full_table_refuses_newcomers_and_soon_sheds_strangers() {
    let (mut connections, address) = start(1);
    let (_first, remote) = connect(&mut connections, address).await;
    assert_eq!(rest_of(TcpStream::connect(address).await.unwrap()).await, b"");
    assert_eq!(connections.close_strangers(Instant::now() + CROWDED_PATIENCE, |_| false), [remote]);
}
