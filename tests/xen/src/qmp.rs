//! QEMU's control socket.

use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;

use serde_json::{Value, json};

pub struct Qmp(BufReader<UnixStream>);

impl Qmp {
    pub fn new(socket: UnixStream) -> Self {
        let mut qmp = Self(BufReader::new(socket));
        qmp.execute("qmp_capabilities", &json!({})).expect("QEMU answers");
        qmp
    }

    /// An error means that QEMU itself has hung or exited.
    pub fn execute(&mut self, command: &str, arguments: &Value) -> io::Result<Value> {
        writeln!(self.0.get_mut(), "{}", json!({ "execute": command, "arguments": arguments }))?;
        for line in (&mut self.0).lines() {
            let mut message: Value = serde_json::from_str(&line?)?;
            assert!(message.get("error").is_none(), "QEMU refused {command}: {message}");
            if let Some(answer) = message.get_mut("return") {
                return Ok(answer.take());
            }
        }
        Err(io::ErrorKind::UnexpectedEof.into())
    }
}
