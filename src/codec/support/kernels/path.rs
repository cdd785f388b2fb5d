//! CPU feature detection, and the run-time choice of a SIMD instruction set (a *path*).

use std::sync::LazyLock;

/// A set of instructions that this CPU is known to have.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Path {
    #[cfg(target_arch = "x86_64")]
    Avx512(Avx512),
    #[cfg(target_arch = "x86_64")]
    Avx2(Avx2),
    #[cfg(all(target_arch = "aarch64", target_endian = "little"))]
    Neon(Neon),
    Portable,
}

/// Declares a type that can only be built on a CPU with `features`, and that compiles code for them.
#[cfg(target_arch = "x86_64")]
macro_rules! proof {
    ($name:ident: $($feature:tt),*) => {
        #[derive(Clone, Copy, Debug)]
        pub(crate) struct $name(());

        impl $name {
            fn detect() -> Option<Self> {
                ($(is_x86_feature_detected!($feature))&&*).then_some(Self(()))
            }

            #[inline(always)]
            pub(super) fn run<R>(self, body: impl FnOnce() -> R) -> R {
                $(#[target_feature(enable = $feature)])*
                fn enabled<R>(body: impl FnOnce() -> R) -> R {
                    body()
                }
                // SAFETY: `self` comes from `detect`, which found every feature.
                unsafe { enabled(body) }
            }
        }
    };
}

#[cfg(target_arch = "x86_64")]
proof!(Avx2: "avx2", "bmi1", "bmi2", "fma", "lzcnt", "popcnt");
#[cfg(target_arch = "x86_64")]
proof!(Avx512: "avx2", "bmi1", "bmi2", "fma", "lzcnt", "popcnt", "avx512f", "avx512bw", "avx512cd", "avx512dq",
    "avx512vl", "avx512vbmi", "avx512vbmi2", "avx512vpopcntdq");

/// Proof of NEON support. A value can only be built if all code is compiled for NEON, as it is for every ordinary
/// 64-bit ARM target.
#[cfg(all(target_arch = "aarch64", target_endian = "little"))]
#[derive(Clone, Copy, Debug)]
pub(crate) struct Neon(());

impl Path {
    /// Every path that this CPU has, fastest first.
    pub fn available() -> impl Iterator<Item = Self> {
        #[cfg(target_arch = "x86_64")]
        let vector = [Avx512::detect().map(Self::Avx512), Avx2::detect().map(Self::Avx2)];
        #[cfg(all(target_arch = "aarch64", target_endian = "little"))]
        let vector = [cfg!(target_feature = "neon").then_some(Self::Neon(Neon(())))];
        #[cfg(not(any(target_arch = "x86_64", all(target_arch = "aarch64", target_endian = "little"))))]
        let vector: [Option<Self>; 0] = [];
        vector.into_iter().flatten().chain([Self::Portable])
    }

    /// The path that `FLOE_SIMD` names if the CPU has it, and otherwise the fastest.
    #[inline]
    pub fn chosen() -> Self {
        static CHOSEN: LazyLock<Path> = LazyLock::new(|| Path::named(&std::env::var("FLOE_SIMD").unwrap_or_default()));
        *CHOSEN
    }

    fn named(name: &str) -> Self {
        let named = Self::available().find(|path| path.name().eq_ignore_ascii_case(name));
        named.or_else(|| Self::available().next()).unwrap_or(Self::Portable)
    }

    fn name(self) -> &'static str {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_) => "avx512",
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => "avx2",
            #[cfg(all(target_arch = "aarch64", target_endian = "little"))]
            Self::Neon(_) => "neon",
            Self::Portable => "portable",
        }
    }

    /// Whether `f64::mul_add` is one instruction inside [`Path::run`], rather than a library call.
    pub fn has_fma(self) -> bool {
        cfg!(target_arch = "aarch64") || !matches!(self, Self::Portable)
    }

    /// [`vectorised`], for this path.
    #[inline(always)]
    pub fn run<R>(self, body: impl FnOnce() -> R) -> R {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(proof) => proof.run(body),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(proof) => proof.run(body),
            _ => body(),
        }
    }
}

/// Returns the name of the SIMD instruction set in use: `"avx512"`, `"avx2"`, `"neon"` or `"portable"`.
///
/// Floe uses the fastest set that the CPU supports, unless the environment variable `FLOE_SIMD` names another supported
/// set.
pub fn simd_path() -> &'static str {
    Path::chosen().name()
}

/// Runs `body`, compiled for the instructions of [`simd_path`].
///
/// Only what is inlined gets them. So write `vectorised(#[inline(always)] || ...)`, and mark the functions that its hot
/// loop calls `#[inline(always)]` too. Arithmetic gives the same bits on every path.
#[inline(always)]
pub(crate) fn vectorised<R>(body: impl FnOnce() -> R) -> R {
    Path::chosen().run(body)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_forces_its_path_and_any_other_gives_the_fastest() {
        for path in Path::available() {
            assert_eq!(Path::named(path.name()).name(), path.name());
        }
        assert_eq!(Path::named("mmx").name(), Path::available().next().unwrap().name());
    }
}
