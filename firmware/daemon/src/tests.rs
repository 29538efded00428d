use std::{
    collections::VecDeque,
    io::{Read, Write},
    os::{
        fd::{AsFd, BorrowedFd},
        unix::net::UnixStream,
    },
    path::Path,
    sync::{Arc, Mutex},
    time::Duration,
};

use pipeline::{
    Full, InMemory,
    control::{Backlog, Command, Event, PortPlan},
};

use super::*;

#[derive(Default)]
struct Queues {
    events: VecDeque<Event>,
    room: usize,
    commands: Vec<Command>,
    dead: bool,
}

struct Scripted(UnixStream, Arc<Mutex<Queues>>);

impl Link for Scripted {
    fn doorbell(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }

    fn send(&mut self, command: Command) -> Result<(), Full> {
        let _ = self.0.read(&mut [0; 64]);
        let mut queues = self.1.lock().unwrap();
        if queues.commands.len() == queues.room {
            return Err(Full(command));
        }
        queues.commands.push(command);
        Ok(())
    }

    fn recv(&mut self) -> Option<Event> {
        self.1.lock().unwrap().events.pop_front()
    }

    fn backlog(&self) -> Option<Backlog> {
        None
    }

    fn is_running(&self) -> bool {
        !self.1.lock().unwrap().dead
    }

    fn counters(&self) -> Counters {
        InMemory::new(5060, PortPlan::new(20_000, 20_100).unwrap()).counters()
    }
}

/// A gateway on a scripted fast path, and that fast path's end of the doorbell.
fn gateway(folder: &Path, queues: &Arc<Mutex<Queues>>) -> (Gateway, UnixStream) {
    let file = folder.join("site.toml");
    std::fs::write(&file, "gateway.domain = 'a.example'\nnetwork.address = '127.0.0.1'").unwrap();
    let site = Site::load(&file).unwrap();
    let (ours, theirs) = UnixStream::pair().unwrap();
    ours.set_nonblocking(true).unwrap();
    let folder = StateFolder::open(None, &site).unwrap();
    (
        Gateway {
            folder,
            site,
            link: Box::new(Scripted(ours, queues.clone())),
            tcp: tcp::Listeners::default(),
            metrics: None,
            reload: Default::default(),
        },
        theirs,
    )
}

fn options(number: usize) -> Event {
    let message = format!(
        "OPTIONS sip:a.example SIP/2.0\r\nVia: SIP/2.0/UDP 127.0.0.1:5;branch=z9hG4bK{number}\r\nMax-Forwards: 70\r\n\
         From: <sip:x@a.example>;tag=1\r\nTo: <sip:a.example>\r\nCall-ID: <{number}>\r\nCSeq: 1 OPTIONS\r\n\r\n"
    );
    Event::Sip { from: "127.0.0.1:5".parse().unwrap(), message: message.into() }
}

#[tokio::test]
async fn a_full_queue_holds_the_core_back_and_loses_or_reorders_nothing() {
    const REQUESTS: usize = 200;
    const BATCH: usize = 8;
    let folder = tempfile::tempdir().unwrap();
    let queues = Arc::new(Mutex::new(Queues { events: (0..REQUESTS).map(options).collect(), ..Queues::default() }));
    let (gateway, mut doorbell) = gateway(folder.path(), &queues);

    let make_room = async {
        for room in (BATCH..=REQUESTS).step_by(BATCH) {
            queues.lock().unwrap().room = room;
            doorbell.write_all(&[1]).unwrap();
            while queues.lock().unwrap().commands.len() < room {
                tokio::task::yield_now().await;
            }
            assert_eq!(queues.lock().unwrap().events.len(), REQUESTS.saturating_sub(room + 1));
        }
    };
    tokio::time::timeout(Duration::from_secs(60), gateway.serve(make_room)).await.unwrap().unwrap();

    for (number, command) in queues.lock().unwrap().commands.iter().enumerate() {
        let Command::SendSip { message, .. } = command else { panic!("{command:?}") };
        assert!(String::from_utf8_lossy(message).contains(&format!("<{number}>")));
    }
}

#[tokio::test]
async fn the_daemon_fails_when_the_fast_path_dies() {
    let folder = tempfile::tempdir().unwrap();
    let (gateway, _doorbell) =
        gateway(folder.path(), &Arc::new(Mutex::new(Queues { dead: true, ..Queues::default() })));
    let error = gateway.serve(tokio::time::sleep(Duration::from_secs(60))).await.unwrap_err();
    assert_eq!(error.to_string(), "the fast path's thread has died");
}

#[tokio::test]
async fn a_long_list_takes_many_turns_and_is_whole() {
    use mcptt::{
        config::{Group, Member, User},
        status,
    };

    let folder = tempfile::tempdir().unwrap();
    let (Gateway { mut site, link, tcp, reload, .. }, _doorbell) = gateway(folder.path(), &Arc::default());
    let ids = |kind: &str, count| (0..count).map(|at| format!("sip:{kind}{at}@a.example")).collect::<Vec<_>>();
    let (user_ids, group_ids) = (ids("user", 5000), ids("group", 50));
    site.core.users = user_ids.iter().map(|id| User::new(id)).collect();
    let members: Vec<_> = user_ids[..500].iter().map(|id| Member::new(id)).collect();
    site.core.groups = group_ids.iter().map(|id| Group { members: members.clone(), ..Group::new(id) }).collect();

    let ((requester, mut asked), (forward, requests)) = (requests::channel(), tokio::sync::mpsc::channel(1));
    let turns = Arc::new(Mutex::new(0));
    let counted = turns.clone();
    tokio::spawn(async move {
        while let Some(turn) = asked.recv().await {
            *counted.lock().unwrap() += 1;
            forward.send(turn).await.ok().unwrap();
        }
    });
    let connections = tcp::Connections::start(tcp, tcp::Policy::of(&site)).unwrap();
    let member = crate::fleet::Member::new(&mut site, requester.clone(), Faults::default());
    let recording = crate::Recorder::start(&site.state_dir, &Faults::default(), None).unwrap().feed(None);
    let fleet = crate::fleet::start(member, None).unwrap().0;
    let inputs = Inputs { link, connections, requests, reload, keys: None, fleet, recording };
    let mut engine = Engine::new(site, inputs, ChangeFeed::new(requester.clone()), Faults::default(), None).unwrap();
    let operator = async {
        let users: Vec<status::User> = requester.clone().ask(Request::Users { user: None }).await.unwrap();
        assert!(users.iter().map(|user| &user.id).eq(&user_ids));
        assert!(std::mem::take(&mut *turns.lock().unwrap()) >= 5000 / 500);
        let groups: Vec<status::Group> = requester.clone().ask(Request::Groups).await.unwrap();
        assert!(groups.iter().map(|group| &group.id).eq(&group_ids));
        assert!(*turns.lock().unwrap() >= 50 / 2);
    };
    engine.serve_until(operator).await.unwrap();
}
