//! A queue that is bounded by bytes, and in which news of a vehicle's coming or going always finds room.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

use tokio::sync::mpsc;

const ROOM: usize = 32 << 20;
/// What an item is taken to cost besides its bytes.
const OVERHEAD: usize = 256;

pub(super) fn queue<T>() -> (Sender<T>, Receiver<T>) {
    let ((sender, receiver), used) = (mpsc::unbounded_channel(), Arc::<AtomicUsize>::default());
    (Sender { items: sender, used: used.clone() }, Receiver { items: receiver, used })
}

pub(super) struct Sender<T> {
    items: mpsc::UnboundedSender<(T, usize)>,
    used: Arc<AtomicUsize>,
}

impl<T> Sender<T> {
    /// Returns false if the queue is full.
    pub(super) fn offer(&self, item: T, bytes: usize) -> bool {
        let has_room = self.used.load(Relaxed) < ROOM;
        if has_room {
            self.put(item, bytes);
        }
        has_room
    }

    pub(super) fn insist(&self, item: T) {
        self.put(item, 0);
    }

    fn put(&self, item: T, bytes: usize) {
        self.used.fetch_add(bytes + OVERHEAD, Relaxed);
        // The receiver goes only when the gateway stops.
        let _ = self.items.send((item, bytes + OVERHEAD));
    }
}

pub(super) struct Receiver<T> {
    items: mpsc::UnboundedReceiver<(T, usize)>,
    used: Arc<AtomicUsize>,
}

impl<T> Receiver<T> {
    /// It is safe to cancel.
    pub(super) async fn next(&mut self) -> T {
        let Some((item, cost)) = self.items.recv().await else { return std::future::pending().await };
        self.used.fetch_sub(cost, Relaxed);
        item
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_full_queue_refuses_messages_but_not_news_and_has_room_again_once_it_is_read() {
        let (sender, mut receiver) = queue();
        assert!(sender.offer("large", ROOM) && !sender.offer("refused", 1));
        sender.insist("lost");
        assert_eq!([receiver.next().await, receiver.next().await], ["large", "lost"]);
        assert!(sender.offer("small", 1));
    }
}
