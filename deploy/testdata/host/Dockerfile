# A fresh Debian server: systemd, sshd, Python, and a user "admin" who may use sudo.
ARG BASE_IMAGE=debian:trixie-slim
FROM ${BASE_IMAGE}
RUN apt-get update \
 && apt-get install -y --no-install-recommends systemd dbus openssh-server python3 python3-apt sudo \
 && rm -rf /var/lib/apt/lists/* /etc/ssh/ssh_host_* /usr/sbin/policy-rc.d \
 && useradd --create-home --shell /bin/bash --password '*' admin \
 && echo 'admin ALL=(ALL) NOPASSWD: ALL' >/etc/sudoers.d/admin \
 # These would act on the kernel and the devices that the container shares with its host.
 && systemctl mask systemd-binfmt.service proc-sys-fs-binfmt_misc.automount systemd-sysctl.service \
    systemd-modules-load.service systemd-pstore.service getty.target fstrim.timer e2scrub_all.timer \
    e2scrub_reap.service apt-daily.timer apt-daily-upgrade.timer
COPY boot /boot-container
ENV container=docker
STOPSIGNAL SIGRTMIN+3
CMD ["/boot-container"]
