//! The system calls that a server keeps once it is set up. Any other kills it.
//!
//! It cannot open, connect to, run or signal anything, so it reaches only what it already holds.

use seccompiler::SeccompCmpArgLen::Dword;
use seccompiler::SeccompCmpOp::{Eq, MaskedEq};
use seccompiler::{
    BackendError, BpfProgram, SeccompAction, SeccompCondition, SeccompFilter, SeccompRule,
};

use crate::xen::RUNNING_IOCTLS;

const UNCONDITIONAL: &[libc::c_long] = &[
    // The loop. Xen's clock is not always readable without the kernel.
    libc::SYS_ppoll,
    libc::SYS_clock_gettime,
    // Event channels, and the log.
    libc::SYS_read,
    libc::SYS_write,
    // The compositor's connection.
    libc::SYS_accept4,
    libc::SYS_recvmsg,
    libc::SYS_sendmsg,
    libc::SYS_close,
    // Frame buffers.
    libc::SYS_memfd_create,
    libc::SYS_ftruncate,
    libc::SYS_munmap,
    // The allocator.
    libc::SYS_brk,
    libc::SYS_mremap,
    libc::SYS_madvise,
    // Going on after a signal.
    libc::SYS_rt_sigreturn,
    libc::SYS_restart_syscall,
    // Leaving. Rust's runtime takes down its signal stack first.
    libc::SYS_sigaltstack,
    libc::SYS_exit_group,
];

/// Confines every thread of this process, for good.
pub fn enter() -> Result<(), seccompiler::Error> {
    seccompiler::apply_filter_all_threads(&filter(UNCONDITIONAL)?)
}

fn filter(unconditional: &[libc::c_long]) -> Result<BpfProgram, BackendError> {
    let rule = |argument, test, value| {
        SeccompRule::new(vec![SeccompCondition::new(argument, Dword, test, value)?])
    };
    let second_is = |values: [u32; 2]| -> Result<Vec<_>, _> {
        values.into_iter().map(|value| rule(1, Eq, value.into())).collect()
    };
    let conditional = [
        (libc::SYS_ioctl, second_is(RUNNING_IOCTLS)?),
        // Sealing a buffer. A debug build also checks each descriptor that it closes.
        (libc::SYS_fcntl, second_is([libc::F_ADD_SEALS, libc::F_GETFD].map(i32::cast_unsigned))?),
        // Buffers and the allocator, but no new code.
        (libc::SYS_mmap, vec![rule(2, MaskedEq(libc::PROT_EXEC as u64), 0)?]),
    ];
    let rules = unconditional.iter().map(|&call| (call, Vec::new())).chain(conditional).collect();
    let machine = std::env::consts::ARCH.try_into()?;
    SeccompFilter::new(rules, SeccompAction::KillProcess, SeccompAction::Allow, machine)?.try_into()
}

#[cfg(test)]
mod tests {
    use std::os::unix::process::ExitStatusExt;
    use std::process::{self, Command, ExitStatus, Stdio};
    use std::sync::{Arc, mpsc};
    use std::{env, fs, io, thread};

    use rustix::process::{Resource, Rlimit, setrlimit};

    use super::*;
    use crate::{Client, sim};

    /// Runs the calling test again in a process of its own, where it does `body`.
    fn in_child(body: impl FnOnce(&std::path::Path)) -> ExitStatus {
        const FOLDER: &str = "DORMER_SANDBOX_TEST";
        if let Some(folder) = env::var_os(FOLDER) {
            setrlimit(Resource::Core, Rlimit { current: Some(0), maximum: Some(0) }).unwrap();
            body(folder.as_ref());
            process::exit(0);
        }
        let folder = tempfile::tempdir().unwrap();
        let mut child = Command::new(env::current_exe().unwrap());
        child.args(["--exact", thread::current().name().unwrap()]).env(FOLDER, folder.path());
        // As in a real server, whose one thread never uses glibc's other arenas.
        child.env("MALLOC_ARENA_MAX", "1").stdout(Stdio::null()).status().unwrap()
    }

    #[track_caller]
    fn assert_kills(forbidden: impl FnOnce(&std::path::Path)) {
        let status = in_child(|folder| {
            enter().unwrap();
            forbidden(folder);
        });
        assert_eq!(status.signal(), Some(libc::SIGSYS));
    }

    #[test]
    fn opening_a_file_kills() {
        assert_kills(|folder| drop(fs::File::open(folder)));
    }

    #[test]
    fn making_a_socket_kills() {
        assert_kills(|_| drop(crate::link::socket()));
    }

    #[test]
    fn another_ioctl_kills() {
        assert_kills(|_| _ = rustix::io::ioctl_fionread(io::stdout()));
    }

    #[test]
    fn a_server_needs_nothing_more() {
        let status = in_child(|folder| {
            // Here the server shares the allocator's lock with other threads.
            let filter = filter(&[UNCONDITIONAL, &[libc::SYS_futex]].concat()).unwrap();
            let confine = move || seccompiler::apply_filter(&filter).unwrap();
            let mut guest =
                sim::Guest::start_with(folder, 1, "web", (1, 32 * crate::MIB), confine).unwrap();
            for size in [(640, 480), (800, 600)] {
                let (wake, woken) = mpsc::channel();
                let client =
                    Client::start(folder, None, Arc::new(move || _ = wake.send(()))).unwrap();
                guest.set_mode(0, size);
                let has_frame = |()| client.take_updates().remove(&1)??.screens.remove(0).frame;
                woken.iter().find_map(has_frame);
            }
            // A thread's exit needs calls that a process's does not.
            process::exit(0);
        });
        assert!(status.success(), "{status}");
    }
}
