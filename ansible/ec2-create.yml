# Creates a Jepsen controller and workers in a network of their own, and writes the inventory.
#
#   ansible-playbook ec2-create.yml -e ec2_region=eu-west-1 -e ec2_operator_cidr=203.0.113.7/32
- name: Create the EC2 cluster
  hosts: localhost
  gather_facts: false
  vars_files: [ec2/settings.yml]
  vars:
    ec2_tags: {PaxosdCluster: "{{ ec2_cluster }}"}
  module_defaults:
    group/aws:
      region: "{{ ec2_region }}"
  tasks:
    - name: Check the settings
      ansible.builtin.assert:
        that:
          - ec2_operator_cidr | default('') is match('([0-9]{1,3}[.]){3}[0-9]{1,3}/(2[4-9]|3[0-2])$')
          - ec2_cluster is match('[A-Za-z0-9-]+$')
          - ec2_workers | int >= 3
        fail_msg: >-
          ec2_operator_cidr must be your public IPv4 address, such as 203.0.113.7/32, and no wider than /24;
          ec2_cluster letters, digits and hyphens; and ec2_workers at least 3.

    - name: Refuse to overwrite another inventory
      ansible.builtin.assert:
        that: ec2_inventory is not file or ec2_mark in lookup('file', ec2_inventory)
        fail_msg: "{{ ec2_inventory }} describes other hosts. Move it, or set ec2_inventory."

    - name: Find Debian's images
      amazon.aws.ec2_ami_info:
        owners: ["{{ ec2_image_owner }}"]
        filters:
          name: "{{ ec2_image_name }}"
          state: available
      register: ec2_images
      failed_when: not ec2_images.images | default([])

    - name: Upload the operator's public key
      amazon.aws.ec2_key:
        name: "{{ ec2_cluster }}"
        key_material: "{{ lookup('file', ec2_public_key_file | expanduser) }}"
        tags: "{{ ec2_tags }}"

    - name: Create the network
      amazon.aws.ec2_vpc_net:
        name: "{{ ec2_cluster }}"
        cidr_block: ["{{ ec2_network }}"]
        tags: "{{ ec2_tags }}"
      register: ec2_vpc

    - name: Create the subnet
      amazon.aws.ec2_vpc_subnet:
        vpc_id: "{{ ec2_vpc.vpc.id }}"
        cidr: "{{ ec2_network }}"
        az: "{{ ec2_zone | default(omit) }}"
        map_public: true # gives each instance its public address
        tags: "{{ ec2_tags }}"
      register: ec2_subnet

    - name: Create the gateway
      amazon.aws.ec2_vpc_igw:
        vpc_id: "{{ ec2_vpc.vpc.id }}"
        tags: "{{ ec2_tags }}"
      register: ec2_gateway

    - name: Route the subnet through the gateway
      amazon.aws.ec2_vpc_route_table:
        vpc_id: "{{ ec2_vpc.vpc.id }}"
        subnets: ["{{ ec2_subnet.subnet.id }}"]
        routes:
          - dest: 0.0.0.0/0
            gateway_id: "{{ ec2_gateway.gateway_id }}"
        tags: "{{ ec2_tags }}"

    - name: Admit only the cluster itself, and SSH from the operator
      amazon.aws.ec2_security_group:
        name: "{{ ec2_cluster }}"
        description: The cluster itself, and SSH from its operator
        vpc_id: "{{ ec2_vpc.vpc.id }}"
        rules:
          - proto: all
            group_name: "{{ ec2_cluster }}"
          - proto: tcp
            from_port: 22
            to_port: 22
            cidr_ip: "{{ ec2_operator_cidr }}"
        tags: "{{ ec2_tags }}"
      register: ec2_group

    - name: Start the controller and the workers
      amazon.aws.ec2_instance:
        name: "{{ ec2_cluster }}-{{ host }}"
        # The default filters include the image, so each new Debian image would start a second cluster.
        filters:
          tag:Name: "{{ ec2_cluster }}-{{ host }}"
          vpc-id: "{{ ec2_vpc.vpc.id }}"
          instance-state-name: [pending, running, stopping, stopped]
        state: running
        image_id: "{{ (ec2_images.images | sort(attribute='creation_date') | last).image_id }}"
        instance_type: "{{ ec2_worker_type if item else ec2_controller_type }}"
        key_name: "{{ ec2_cluster }}"
        vpc_subnet_id: "{{ ec2_subnet.subnet.id }}"
        security_groups: ["{{ ec2_group.group_id }}"]
        metadata_options:
          http_tokens: required
        volumes:
          - device_name: /dev/xvda
            ebs: {volume_type: gp3, volume_size: 40, delete_on_termination: true}
        tags: "{{ ec2_tags | combine({'Host': host, 'Group': 'jepsen_workers' if item else 'jepsen_controller'}) }}"
      vars:
        host: "{{ 'n%d' | format(item) if item else 'controller' }}"
      loop: "{{ range(ec2_workers | int + 1) | list }}"

    - name: Look up their addresses
      amazon.aws.ec2_instance_info:
        filters:
          tag:PaxosdCluster: "{{ ec2_cluster }}"
          vpc-id: "{{ ec2_vpc.vpc.id }}"
          instance-state-name: running
      register: ec2_running

    - name: Write the inventory
      ansible.builtin.template:
        src: ec2/inventory.yml.j2
        dest: "{{ ec2_inventory }}"
        mode: "0644"

    - name: Wait for SSH
      ansible.builtin.wait_for:
        host: "{{ item }}"
        port: 22
        search_regex: OpenSSH
      loop: "{{ ec2_running.instances | map(attribute='public_ip_address') | list }}"
