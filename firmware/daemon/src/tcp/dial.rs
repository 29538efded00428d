//! Opens a connection to a peer, the SIP core or a handset.

use std::{io, net::SocketAddr, sync::Arc, time::Instant};

use sip::{Flow, Transport};
use tokio::{net::TcpSocket, sync::OwnedSemaphorePermit};

use super::{
    Rules,
    connection::{self, Event, OPENING_LIMIT, Stream, TaskEnd, in_time},
};

pub(super) async fn dial_server(task_end: TaskEnd, start: Instant, rules: Arc<Rules>) {
    let flow = task_end.reporter.flow;
    let opening = async move {
        tokio::time::sleep_until(start.into()).await;
        open(flow, true, &rules).await
    };
    dial(task_end, opening).await;
}

/// `permit` is held until the attempt has succeeded or failed.
pub(super) async fn dial_handset(task_end: TaskEnd, permit: OwnedSemaphorePermit, rules: Arc<Rules>) {
    let flow = task_end.reporter.flow;
    let opening = async move {
        let _permit = permit;
        open(flow, false, &rules).await
    };
    dial(task_end, opening).await;
}

/// What is queued meanwhile is written once the connection is open, or is lost with it.
async fn dial(mut task_end: TaskEnd, opening: impl Future<Output = io::Result<Box<dyn Stream>>>) {
    let opened = tokio::select! {
        opened = opening => opened,
        _ = &mut task_end.dropped => return,
    };
    match opened {
        Ok(stream) => connection::serve(stream, task_end).await,
        Err(error) => task_end.reporter.report(Event::Ended(Some(error))).await,
    }
}

async fn open(flow: Flow, is_server: bool, rules: &Rules) -> io::Result<Box<dyn Stream>> {
    let socket = if flow.remote.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    let own = rules.second_address.filter(|it| it.is_ipv4() == flow.remote.is_ipv4()).unwrap_or(rules.address);
    connection::mark(&socket, own, rules.dscp)?;
    // The other end knows this gateway by its address.
    socket.bind(SocketAddr::new(own, 0))?;
    let stream = in_time("answer", OPENING_LIMIT, socket.connect(flow.remote)).await?;
    connection::tune(&stream, is_server)?;
    if flow.transport == Transport::Tls {
        return rules.open_tls(stream, flow).await;
    }
    Ok(Box::new(stream))
}
