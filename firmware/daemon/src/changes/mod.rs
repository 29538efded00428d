//! The feed of changes. When a client asks, a thread reads the gateway's state a page at a time, as any client could,
//! and compares it with what it read before.
//!
//! So the core does nothing for the feed, no procedure has to remember to report a change, and the floor waits for one
//! page at most. The marks that storage uses would not do: they leave out who talks and who can be reached.

mod item;
mod log;

use std::{
    sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender},
    thread,
    time::{Duration, Instant},
};

use control::{Error, ErrorCode, Page, Request};
use serde::de::DeserializeOwned;
use tokio::{runtime, sync::oneshot};

use self::{
    item::Item,
    log::{Cursor, Log},
};
use crate::requests::{Answer, Reply, Requester};

const WAITING: usize = 16;
/// The least time between two readings, however many clients ask.
const REST: Duration = Duration::from_millis(100);
/// When nobody has asked for this long, the feed's copy of the state is freed.
const IDLE: Duration = Duration::from_secs(300);

type Waiting = (Option<Cursor>, Reply);

/// The loop's end. Dropping it ends the thread.
pub(crate) struct ChangeFeed {
    requester: Requester,
    /// Started for the first request.
    thread: Option<SyncSender<Waiting>>,
}

impl ChangeFeed {
    pub(crate) fn new(requester: Requester) -> Self {
        Self { requester, thread: None }
    }

    pub(crate) fn forward(&mut self, run: u64, cursor: Option<&str>) -> Result<Answer, Error> {
        let cursor = cursor.map(Cursor::read).transpose()?;
        let thread = match &self.thread {
            Some(thread) => thread,
            None => self.thread.insert(start(run, self.requester.clone())?),
        };
        let (reply, replied) = oneshot::channel();
        let busy = |_| ErrorCode::Busy.because("too many clients are waiting for changes; try again");
        thread.try_send((cursor, reply)).map_err(busy)?;
        Ok(Answer::Later(replied))
    }
}

fn start(run: u64, requester: Requester) -> Result<SyncSender<Waiting>, Error> {
    let (sender, waiting) = mpsc::sync_channel(WAITING);
    let reader = Reader { requester, runtime: runtime::Handle::current() };
    let started = thread::Builder::new().name("changes".into()).spawn(move || serve(Log::new(run), &reader, &waiting));
    started.map(|_| sender).map_err(|error| ErrorCode::Busy.because(format!("cannot start the feed's thread: {error}")))
}

/// Returns when the gateway stops.
fn serve(mut log: Log, reader: &Reader, waiting: &Receiver<Waiting>) -> Option<()> {
    let mut not_before = Instant::now();
    loop {
        let first = match waiting.recv_timeout(IDLE) {
            Ok(first) => first,
            Err(RecvTimeoutError::Disconnected) => return None,
            Err(RecvTimeoutError::Timeout) => {
                log.clear();
                waiting.recv().ok()?
            }
        };
        let mut clients = vec![first];
        if !clients[0].0.is_some_and(|cursor| log.has_more_for(cursor)) {
            thread::sleep(not_before.saturating_duration_since(Instant::now()));
            // Only those who asked before the reading began can share it.
            clients.extend(waiting.try_iter().take(WAITING));
            log.update(reader.everything()?);
            not_before = Instant::now() + REST;
        }
        for (cursor, reply) in clients {
            // A client that has gone needs no answer.
            let _ = reply.send(log.since(cursor).map(Answer::of));
        }
    }
}

struct Reader {
    requester: Requester,
    runtime: runtime::Handle,
}

impl Reader {
    fn everything(&self) -> Option<Vec<Item>> {
        let mut items = Vec::new();
        items.extend(self.pages(|cursor| Request::UserPage { cursor, limit: None })?.into_iter().map(Item::User));
        items.extend(self.pages(|cursor| Request::GroupPage { cursor, limit: None })?.into_iter().map(Item::Group));
        items.extend(self.ask::<Vec<_>>(Request::Calls)?.into_iter().map(Item::Call));
        items.extend(self.ask::<Vec<_>>(Request::Patches)?.into_iter().map(Item::Patch));
        items.extend(self.ask::<Vec<_>>(Request::Peers)?.into_iter().map(Item::Peer));
        Some(items)
    }

    fn pages<T: DeserializeOwned + Send + 'static>(&self, request: fn(Option<String>) -> Request) -> Option<Vec<T>> {
        let (mut all, mut cursor) = (Vec::new(), None);
        loop {
            let page: Page<T> = self.ask(request(cursor))?;
            all.extend(page.items);
            cursor = page.next;
            if cursor.is_none() {
                return Some(all);
            }
        }
    }

    fn ask<T: DeserializeOwned + Send + 'static>(&self, request: Request) -> Option<T> {
        self.runtime.block_on(self.requester.clone().ask(request))
    }
}
