//! Opens a connection to a peer, the SIP core or a handset.

use std::{io, net::SocketAddr, sync::Arc, time::Instant};

use sip::{Flow, Transport};
use tokio::{net::TcpSocket, sync::OwnedSemaphorePermit};

use super::{
    Rules,
    connection::{self, Line, News, OPENING_LIMIT, Stream, in_time},
};

pub(super) async fn dial_server(line: Line, start: Instant, rules: Arc<Rules>) {
    let flow = line.herald.flow;
    let opening = async {
        tokio::time::sleep_until(start.into()).await;
        open(flow, true, &rules).await
    };
    dial(line, opening).await;
}

/// `turn` is held until the attempt has succeeded or failed.
pub(super) async fn dial_handset(line: Line, turn: OwnedSemaphorePermit, rules: Arc<Rules>) {
    let flow = line.herald.flow;
    let opening = async {
        let _turn = turn;
        open(flow, false, &rules).await
    };
    dial(line, opening).await;
}

/// What is queued meanwhile is written once the connection is open, or is lost with it.
async fn dial(mut line: Line, opening: impl Future<Output = io::Result<Box<dyn Stream>>>) {
    let opened = tokio::select! {
        opened = opening => opened,
        _ = &mut line.dropped => return,
    };
    match opened {
        Ok(stream) => connection::serve(stream, line).await,
        Err(error) => line.herald.report(News::Ended(Some(error))).await,
    }
}

async fn open(flow: Flow, is_server: bool, rules: &Rules) -> io::Result<Box<dyn Stream>> {
    let socket = if flow.remote.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    // The other end knows this gateway by its address.
    socket.bind(SocketAddr::new(rules.address, 0))?;
    let stream = in_time("answer", OPENING_LIMIT, socket.connect(flow.remote)).await?;
    connection::tune(&stream, is_server)?;
    if flow.transport == Transport::Tls {
        return rules.open_tls(stream, flow).await;
    }
    Ok(Box::new(stream))
}
