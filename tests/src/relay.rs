//! A network between a client and a loopback server, which can be slow, stall, or lose a connection.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

pub struct Relay {
    pub port: u16,
    shared: Arc<(Mutex<State>, Condvar)>,
}

#[derive(Default)]
struct State {
    connections: usize,
    /// The first so many connections pass nothing on.
    silenced: usize,
    /// How many more of the clients' messages get through, if that is limited.
    allowance: Option<usize>,
    holding: bool,
    closed: bool,
}

impl Relay {
    /// Each round trip to `server_port` takes `round_trip` longer.
    pub fn to(server_port: u16, round_trip: Duration) -> Relay {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let relay = Relay { port: listener.local_addr().unwrap().port(), shared: Arc::default() };
        let shared = relay.shared.clone();
        thread::spawn(move || {
            for client in listener.incoming().flatten().take_while(|_| !shared.0.lock().closed) {
                let Ok(server) = TcpStream::connect(("127.0.0.1", server_port)) else { continue };
                let mut state = shared.0.lock();
                state.connections += 1;
                for (from, to, from_client) in [(&client, &server, true), (&server, &client, false)]
                {
                    let (shared, number) = (shared.clone(), state.connections);
                    let passes = move || passes(&shared, number, from_client);
                    forward(
                        from.try_clone().unwrap(),
                        to.try_clone().unwrap(),
                        round_trip / 2,
                        passes,
                    );
                }
            }
        });
        relay
    }

    pub fn address(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }

    pub fn connections(&self) -> usize {
        self.shared.0.lock().connections
    }

    /// The present connections stay open, and carry nothing from now on. New ones work.
    pub fn drop_silently(&self) {
        let mut state = self.shared.0.lock();
        state.silenced = state.connections;
    }

    /// Lets so many messages from clients through, and holds the rest until [`release`](Self::release).
    pub fn hold_after(&self, messages: usize) {
        self.shared.0.lock().allowance = Some(messages);
    }

    pub fn is_holding(&self) -> bool {
        self.shared.0.lock().holding
    }

    pub fn release(&self) {
        let mut state = self.shared.0.lock();
        (state.allowance, state.holding) = (None, false);
        self.shared.1.notify_all();
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.release();
        self.shared.0.lock().closed = true;
        // Wakes the thread that accepts.
        drop(TcpStream::connect(("127.0.0.1", self.port)));
    }
}

fn passes(
    (state, released): &(Mutex<State>, Condvar),
    connection: usize,
    from_client: bool,
) -> bool {
    let mut state = state.lock();
    if from_client {
        while state.allowance == Some(0) {
            state.holding = true;
            released.wait(&mut state);
        }
        state.allowance = state.allowance.map(|left| left - 1);
    }
    connection > state.silenced
}

/// On two threads, so that the delays of messages overlap as they do on a wire.
fn forward(
    mut from: TcpStream,
    mut to: TcpStream,
    delay: Duration,
    passes: impl Fn() -> bool + Send + 'static,
) {
    let (wire, arrivals) = mpsc::channel::<(Instant, Vec<u8>)>();
    to.set_nodelay(true).unwrap();
    thread::spawn(move || {
        let mut buffer = vec![0; 1 << 16];
        while let Ok(len @ 1..) = from.read(&mut buffer) {
            if passes() && wire.send((Instant::now() + delay, buffer[..len].to_vec())).is_err() {
                return;
            }
        }
    });
    thread::spawn(move || {
        for (due, bytes) in arrivals {
            thread::sleep(due.saturating_duration_since(Instant::now()));
            if to.write_all(&bytes).is_err() {
                break;
            }
        }
        drop(to.shutdown(Shutdown::Both));
    });
}
