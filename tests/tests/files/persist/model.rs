//! Several jars on one file, against one browser whose tabs they are. Their server renews, rotates
//! and ends sessions, and its responses arrive in any order.

use fastrand::Rng;
use shortbread::{CookieFiles, Jar};
use shortbread_tests::{TestClock, sent};

use super::{FORMATS, InFlight, PAGE, empty_file, saved};

const JARS: usize = 3;

/// A server with one session for the account.
#[derive(Default)]
struct Server {
    session: Option<String>,
    issued: usize,
}

impl Server {
    /// Returns the value that the response gives the cookie. An empty one deletes it.
    fn answer(&mut self, sent: &str, rng: &mut Rng) -> Option<String> {
        let is_logged_in = self.session.as_deref() == Some(sent);
        match (is_logged_in, rng.usize(..6)) {
            (_, 0) => {
                self.session = Some(self.new_value());
                self.session.clone()
            }
            (true, 1) => self.session.take().map(|_| String::new()),
            (false, 1) => Some(String::new()),
            (false, 2) => Some(self.new_value()),
            (_, 3) => None,
            // Some servers renew a session that they no longer know.
            _ => Some(sent.to_owned()).filter(|sent| !sent.is_empty()),
        }
    }

    fn new_value(&mut self) -> String {
        self.issued += 1;
        format!("v{}", self.issued)
    }
}

/// The one cookie, as every jar must see it.
#[derive(Default)]
struct Browser {
    value: String,
    /// For each jar, the value when it last looked, and how often it found another's change.
    seen: [(String, usize); JARS],
}

impl Browser {
    /// Returns how many of the others' changes that jar has found so far.
    fn look(&mut self, jar: usize) -> usize {
        let (value, changes) = &mut self.seen[jar];
        *changes += usize::from(*value != self.value);
        value.clone_from(&self.value);
        *changes
    }

    fn header(&self) -> String {
        if self.value.is_empty() { String::new() } else { format!("sid={}", self.value) }
    }
}

struct Pending {
    jar: usize,
    request: InFlight,
    sent: String,
    changes_seen: usize,
    answer: Option<String>,
}

#[test]
fn jars_on_one_file_behave_as_the_tabs_of_one_browser() {
    let (mut renewals_refused, mut late_responses_stored) = (0, 0);
    for (seed, format) in (0..12).zip(FORMATS.into_iter().cycle()) {
        let (mut rng, clock, (_folder, file)) =
            (Rng::with_seed(seed), TestClock::today(), empty_file(format));
        let jars: [Jar; JARS] = std::array::from_fn(|_| clock.jar().build());
        jars.iter().for_each(|jar| drop(jar.persist(&file).unwrap()));
        let (mut server, mut browser) = (Server::default(), Browser::default());
        let mut pending = Vec::<Pending>::new();
        for step in 0..150 {
            let context = format!("seed {seed}, step {step}");
            clock.wait(1);
            if rng.usize(..5) >= pending.len() {
                let jar = rng.usize(..JARS);
                let request = InFlight::start(&jars[jar]);
                assert_eq!(request.cookies, browser.header(), "{context}");
                let (sent, changes_seen) = (browser.value.clone(), browser.look(jar));
                let answer = server.answer(&sent, &mut rng);
                pending.push(Pending { jar, request, sent, changes_seen, answer });
                continue;
            }
            let Pending { jar, request, sent, changes_seen, answer } =
                pending.swap_remove(rng.usize(..pending.len()));
            let Some(value) = answer else {
                request.finish(&[]);
                continue;
            };
            let max_age = if value.is_empty() { 0 } else { 3600 };
            request.finish(&[&format!("sid={value}; Max-Age={max_age}")]);
            let is_late = browser.look(jar) > changes_seen;
            if is_late && !value.is_empty() && value == sent {
                renewals_refused += 1;
            } else {
                late_responses_stored += usize::from(is_late);
                browser.seen[jar].0.clone_from(&value);
                browser.value = value;
            }
            assert_eq!(saved(&file), browser.header(), "{context}");
        }
        jars.iter().for_each(|jar| assert_eq!(sent(jar, PAGE), browser.header(), "seed {seed}"));
    }
    assert!(renewals_refused > 30, "{renewals_refused}");
    assert!(late_responses_stored > 30, "{late_responses_stored}");
}
