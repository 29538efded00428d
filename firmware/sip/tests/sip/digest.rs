use std::net::SocketAddr;
use std::time::{Duration, Instant};

use sip::digest::{Algorithm, Authenticator, Client, Config, Credentials, Verdict};
use sip::{Method, Request, Response};

use crate::bench::uri;

struct Registrar {
    authenticator: Authenticator,
    now: Instant,
    source: SocketAddr,
}

impl Registrar {
    fn new(config: Config) -> Self {
        let source = "192.0.2.9:5060".parse().unwrap();
        Self { authenticator: Authenticator::new(config, [1; 32]), now: Instant::now(), source }
    }

    fn challenge(&mut self) -> Response {
        self.authenticator.challenge(self.now, self.source, false)
    }

    fn verdict(&mut self, request: &Request) -> Verdict {
        let credentials = self.authenticator.credentials(request).unwrap();
        self.authenticator.verify(self.now, self.source, request, &credentials, "secret")
    }
}

fn registrar() -> Registrar {
    Registrar::new(Config::new("example.org"))
}

fn client(challenge: &Response, password: &str) -> Client {
    let mut client = Client::new("a\"b@example.org", password, [2; 32]);
    assert!(client.challenged(challenge));
    client
}

fn register(client: &mut Client) -> Request {
    client.authorize(Request::new(Method::Register, uri("sip:example.org")))
}

#[test]
fn the_vectors_of_rfc_7616_verify() {
    for (algorithm, response) in [
        ("MD5", "8ca523f5e9506fed4657c9700eebdbec"),
        ("SHA-256", "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1"),
    ] {
        let credentials = Credentials::parse(&format!(
            "Digest username=\"Mufasa\", realm=\"http-auth@example.org\", uri=\"/dir/index.html\", \
             algorithm={algorithm}, nonce=\"7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v\", nc=00000001, \
             cnonce=\"f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ\", qop=auth, response=\"{response}\""
        ));
        let credentials = credentials.unwrap();
        assert!(credentials.proves("GET", "Circle of Life") && !credentials.proves("GET", "Circle Of Life"));
    }
}

#[test]
fn a_nonce_is_reused_with_a_higher_count_but_never_replayed() {
    let mut registrar = registrar();
    let mut client = client(&registrar.challenge(), "secret");
    let (first, second) = (register(&mut client), register(&mut client));
    assert!(first.header("Authorization").unwrap().contains("algorithm=SHA-256"));
    assert_eq!(registrar.authenticator.credentials(&first).unwrap().user(), "a\"b");
    let verdicts = [&first, &first, &second, &first].map(|request| registrar.verdict(request));
    assert_eq!(verdicts, [Verdict::Accepted, Verdict::Stale, Verdict::Accepted, Verdict::Stale]);
}

#[test]
fn without_qop_a_nonce_works_once() {
    let mut registrar = registrar();
    let old_style = registrar.challenge().header("WWW-Authenticate").unwrap().replace(", qop=\"auth\"", "");
    let request = register(&mut client(&Response::new(401).with("WWW-Authenticate", old_style), "secret"));
    assert_eq!([(); 2].map(|()| registrar.verdict(&request)), [Verdict::Accepted, Verdict::Stale]);
}

#[test]
fn only_the_right_password_learns_that_a_nonce_is_old_or_misplaced() {
    let mut registrar = registrar();
    let challenge = registrar.challenge();
    let [right, wrong] = ["secret", "guess"].map(|password| register(&mut client(&challenge, password)));
    assert_eq!(registrar.verdict(&wrong), Verdict::Wrong);
    registrar.source.set_port(5061);
    assert_eq!(registrar.verdict(&right), Verdict::Stale);
    registrar.source.set_port(5060);
    registrar.now += Duration::from_secs(301);
    assert_eq!([&right, &wrong].map(|request| registrar.verdict(request)), [Verdict::Stale, Verdict::Wrong]);
}

#[test]
fn a_forgotten_nonce_cannot_be_replayed() {
    let mut registrar = Registrar::new(Config { max_nonces: 1, ..Config::new("example.org") });
    let [first, second] = [(); 2].map(|()| register(&mut client(&registrar.challenge(), "secret")));
    let verdicts = [&first, &second, &first].map(|request| registrar.verdict(request));
    assert_eq!(verdicts, [Verdict::Accepted, Verdict::Accepted, Verdict::Stale]);
}

#[test]
fn credentials_for_another_server_or_algorithm_do_not_count() {
    let mut registrar = Registrar::new(Config { algorithms: vec![Algorithm::Sha256], ..Config::new("example.org") });
    let challenge = registrar.challenge();
    let elsewhere = client(&challenge, "secret").authorize(Request::new(Method::Register, uri("sip:other.org")));
    let here = Request::new(Method::Register, uri("sip:example.org"));
    assert_eq!(
        registrar.verdict(&here.with("Authorization", elsewhere.header("Authorization").unwrap())),
        Verdict::Wrong
    );

    let weaker = challenge.header("WWW-Authenticate").unwrap().replace("SHA-256", "MD5");
    let request = register(&mut client(&Response::new(401).with("WWW-Authenticate", weaker), "secret"));
    assert_eq!(registrar.authenticator.credentials(&request), None);
}
