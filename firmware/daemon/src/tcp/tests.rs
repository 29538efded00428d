use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpSocket, TcpStream},
};

use super::*;

const MESSAGE: &[u8] = b"OPTIONS sip:a SIP/2.0\r\nContent-Length: 0\r\n\r\n";

fn start(limit: usize) -> (Connections, SocketAddr) {
    start_with(limit, &[])
}

const OWN: [u8; 4] = [127, 0, 0, 2];
const PEER: [u8; 4] = [127, 0, 0, 3];

fn start_with(limit: usize, servers: &[Flow]) -> (Connections, SocketAddr) {
    let listener = accept::listen((OWN, 0).into()).unwrap();
    let address = listener.local_addr().unwrap();
    let servers = servers.iter().map(|&flow| Server { flow, domain: "b.example".into() }).collect();
    let policy =
        Policy { address: address.ip(), second_address: None, dscp: pipeline::Dscp::CS5, limit, servers, tls: None };
    (Connections::start(Listeners(vec![(Transport::Tcp, listener)]), policy).unwrap(), address)
}

/// A peer's port, which refuses connections until it listens.
fn peer() -> (TcpSocket, Flow) {
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind((PEER, 0).into()).unwrap();
    let flow = Flow::tcp(socket.local_addr().unwrap());
    (socket, flow)
}

/// A client whose first message has arrived.
async fn connect(connections: &mut Connections, address: SocketAddr) -> (TcpStream, Flow) {
    greet(connections, TcpStream::connect(address).await.unwrap()).await
}

async fn greet(connections: &mut Connections, mut client: TcpStream) -> (TcpStream, Flow) {
    let remote = Flow::tcp(client.local_addr().unwrap());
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
    for (is_registered, bound) in [(true, 17), (false, 3)] {
        let (mut connections, address) = start(10);
        let (_client, remote) = connect(&mut connections, address).await;
        connections.set_registered(remote, is_registered);
        let queued = (0..100).take_while(|_| connections.send(remote, vec![0; 60_000])).count();
        assert_eq!((queued, connections.len()), (bound, 0));
    }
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
    assert_eq!(connections.close_strangers(due, |flow| flow == registered), [unregistered]);
    assert_eq!(rest_of(stranger).await, b"");
    assert_eq!(connections.close_strangers(due + PATIENCE, |_| false), [registered]);
}

#[tokio::test]
async fn a_table_full_of_handsets_refuses_newcomers_and_soon_sheds_one_that_leaves() {
    let (mut connections, address) = start(1);
    let (_first, remote) = connect(&mut connections, address).await;
    connections.set_registered(remote, true);
    assert_eq!(rest_of(TcpStream::connect(address).await.unwrap()).await, b"");
    assert_eq!(connections.close_strangers(Instant::now() + CROWDED_PATIENCE, |_| false), [remote]);
}

#[tokio::test]
async fn a_server_is_dialled_from_our_address_and_again_after_a_failure() {
    let (socket, flow) = peer();
    let (mut connections, own) = start_with(10, &[flow]);
    assert!(connections.send(flow, b"lost".to_vec()));
    assert_eq!(connections.next().await, Arrival::Closed(flow));
    assert!(connections.failure(flow.remote).unwrap().text.contains("refused"));

    let listener = socket.listen(1).unwrap();
    assert!(connections.send(flow, b"one ".to_vec()) && connections.send(flow, b"two".to_vec()));
    let (mut stream, from) = listener.accept().await.unwrap();
    stream.write_all(MESSAGE).await.unwrap();
    assert_eq!(connections.next().await, Arrival::Message(flow, MESSAGE.to_vec()));
    assert_eq!((from.ip(), connections.failure(flow.remote)), (own.ip(), None));
    assert_eq!(connections.close_strangers(Instant::now() + PATIENCE, |_| false), []);

    stream.shutdown().await.unwrap();
    assert_eq!(connections.next().await, Arrival::Closed(flow));
    assert_eq!(rest_of(stream).await, b"one two");
}

#[tokio::test]
async fn nothing_but_a_servers_own_address_and_transport_is_dialled() {
    let ((_first, server), (_second, other_port), (_third, over_udp)) = (peer(), peer(), peer());
    let (mut connections, _) = start_with(10, &[server, Flow::udp(over_udp.remote)]);
    for flow in [other_port, over_udp, Flow::tls(server.remote)] {
        assert!(!connections.send(flow, MESSAGE.to_vec()));
    }
    assert_eq!(connections.len(), 0);
}

#[tokio::test]
async fn a_handset_is_dialled_once_and_a_refusal_is_reported() {
    let (socket, flow) = peer();
    let (mut connections, own) = start(10);
    connections.dial_handset(flow.remote);
    assert!(connections.send(flow, b"lost".to_vec()));
    assert_eq!(connections.next().await, Arrival::Closed(flow));

    let listener = socket.listen(1).unwrap();
    for message in [b"one", b"two"] {
        connections.dial_handset(flow.remote);
        assert!(connections.send(flow, message.to_vec()));
    }
    let (mut stream, from) = listener.accept().await.unwrap();
    stream.write_all(MESSAGE).await.unwrap();
    assert_eq!((connections.next().await, from.ip()), (Arrival::Message(flow, MESSAGE.to_vec()), own.ip()));
    assert_eq!(connections.close_strangers(Instant::now() + PATIENCE, |_| false), [flow]);
    assert_eq!(rest_of(stream).await, b"onetwo");
}

#[tokio::test]
async fn handsets_are_dialled_within_bounds_and_never_at_a_servers_address() {
    let peers: Vec<_> = (0..=MAX_HANDSET_DIALS).map(|_| peer()).collect();
    for (limit, servers, dialled) in [(1000, &[][..], MAX_HANDSET_DIALS), (0, &[], 0), (1000, &[peers[0].1], 0)] {
        let (mut connections, _) = start_with(limit, servers);
        peers.iter().for_each(|(_, flow)| connections.dial_handset(flow.remote));
        assert_eq!(connections.len(), dialled);
    }
}

#[tokio::test]
async fn what_waits_for_a_connection_is_bounded() {
    let (_socket, flow) = peer();
    let (mut connections, _) = start_with(10, &[flow]);
    assert_eq!((0..100).take_while(|_| connections.send(flow, vec![0; 60_000])).count(), 17);
}

#[tokio::test]
async fn a_server_gets_into_a_full_table_up_to_its_share_and_may_stay_silent() {
    let (mut connections, address) = start_with(1, &[peer().1]);
    let (_stranger, stranger) = connect(&mut connections, address).await;
    connections.set_registered(stranger, true);
    let mut held = Vec::new();
    for _ in 0..accept::RESERVED {
        held.push(greet(&mut connections, peer().0.connect(address).await.unwrap()).await);
    }
    assert_eq!(rest_of(peer().0.connect(address).await.unwrap()).await, b"");
    assert_eq!(connections.close_strangers(Instant::now() + PATIENCE, |_| false), [stranger]);
}

#[tokio::test]
async fn a_stranger_gives_way_to_a_newcomer_and_a_registered_handset_does_not() {
    let (mut connections, address) = start(2);
    let (handset, registered) = connect(&mut connections, address).await;
    connections.set_registered(registered, true);
    let (stranger, displaced) = connect(&mut connections, address).await;

    let newcomer = TcpStream::connect(address).await.unwrap();
    assert_eq!(connections.next().await, Arrival::Closed(displaced));
    assert_eq!(rest_of(stranger).await, b"");
    let _both = (greet(&mut connections, newcomer).await, greet(&mut connections, handset).await);
}

#[tokio::test]
async fn strangers_are_bounded_by_address_and_in_all_and_the_greediest_address_pays() {
    let limits = ConnectionLimits::new(65_536);
    let admit = |host: u8| limits.admit([192, 0, 2, host].into()).unwrap();
    let count_displaced = async |slots: &[limits::Slot]| {
        let mut count = 0;
        for slot in slots {
            let displaced = tokio::task::unconstrained(slot.displaced());
            count += tokio::select! { biased; () = displaced => 1, () = async {} => 0 };
        }
        count
    };
    let modest = [admit(1)];
    let flood: Vec<_> = (0..1000).map(|_| admit(2)).collect();
    assert_eq!(count_displaced(&flood).await, 1000 - limits::MAX_STRANGERS_PER_ADDRESS);
    drop(flood);
    let flood: Vec<_> = (0..5000).map(|number| admit(2 + (number % 100) as u8)).collect();
    assert_eq!(count_displaced(&flood).await, 5001 - limits::MAX_STRANGERS);
    assert_eq!(count_displaced(&modest).await, 0);
}

#[tokio::test]
async fn a_stranger_that_trickles_a_message_is_closed_and_a_registered_handset_is_not() {
    let (mut connections, address) = start(10);
    let (mut handset, registered) = connect(&mut connections, address).await;
    connections.set_registered(registered, true);
    let (mut stranger, slow) = connect(&mut connections, address).await;
    handset.write_all(&MESSAGE[..9]).await.unwrap();
    tokio::spawn(async move {
        while stranger.write_all(b"x").await.is_ok() {
            tokio::time::sleep(Duration::from_millis(200)).await;
        }
    });
    assert_eq!(connections.next().await, Arrival::Closed(slow));
    handset.write_all(&MESSAGE[9..]).await.unwrap();
    assert_eq!(connections.next().await, Arrival::Message(registered, MESSAGE.to_vec()));
}

#[tokio::test]
async fn headers_without_an_end_close_the_connection_at_the_limit() {
    let (mut connections, address) = start(10);
    let (mut client, remote) = connect(&mut connections, address).await;
    connections.set_registered(remote, true);
    client.write_all(&vec![b'x'; sip::MAX_MESSAGE]).await.unwrap();
    assert_eq!(connections.next().await, Arrival::Closed(remote));
}
