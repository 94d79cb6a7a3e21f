- name: Create the group
  ansible.builtin.group:
    name: paxosd
    system: true

- name: Create the user
  ansible.builtin.user:
    name: paxosd
    group: paxosd
    system: true
    home: /var/lib/paxosd
    create_home: false
    shell: /usr/sbin/nologin

- name: Install the binary, if this host can run it
  ansible.builtin.copy:
    src: "{{ paxosd_binary }}"
    dest: /usr/local/bin/paxosd
    owner: root
    group: root
    mode: "0755"
    validate: "%s version"

- name: Create the settings directory
  ansible.builtin.file:
    path: /etc/paxosd
    state: directory
    owner: root
    group: root
    mode: "0755"

- name: Install the credentials
  ansible.builtin.copy:
    src: "{{ paxosd_secrets_dir }}/{{ item.value }}"
    dest: /etc/paxosd/{{ item.key }}
    owner: root
    group: paxosd
    mode: "0640"
  loop: "{{ paxosd_credentials | dict2items }}"
  diff: false

- name: Install the access file, if paxosd can read it
  ansible.builtin.copy:
    src: "{{ paxosd_secrets_dir }}/access"
    dest: /etc/paxosd/access
    owner: root
    group: paxosd
    mode: "0640"
    validate: /usr/local/bin/paxosd secret --access %s
  diff: false
  when: paxosd_has_access

- name: Remove the certificates if TLS is off
  ansible.builtin.file:
    path: /etc/paxosd/{{ item }}
    state: absent
  loop: [ca.crt, tls.crt, tls.key]
  when: not paxosd_tls | bool

- name: Write the settings
  ansible.builtin.template:
    src: paxosd.env.j2
    dest: /etc/paxosd/paxosd.env
    owner: root
    group: root
    mode: "0644"

- name: Install the unit
  ansible.builtin.copy:
    src: paxosd.service
    dest: /etc/systemd/system/paxosd.service
    owner: root
    group: root
    mode: "0644"
