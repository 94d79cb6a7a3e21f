- name: Delete the security group
  amazon.aws.ec2_security_group:
    name: "{{ ec2_cluster }}"
    vpc_id: "{{ ec2_vpc.vpc_id }}"
    state: absent
  # A terminated instance's interface holds on to its group for a while.
  register: ec2_deleted
  until: ec2_deleted is succeeded
  retries: 12
  delay: 10

- name: Delete the route table
  amazon.aws.ec2_vpc_route_table:
    vpc_id: "{{ ec2_vpc.vpc_id }}"
    tags: {PaxosdCluster: "{{ ec2_cluster }}"}
    state: absent

- name: Delete the gateway
  amazon.aws.ec2_vpc_igw:
    vpc_id: "{{ ec2_vpc.vpc_id }}"
    state: absent

- name: Delete the subnet
  amazon.aws.ec2_vpc_subnet:
    vpc_id: "{{ ec2_vpc.vpc_id }}"
    cidr: "{{ ec2_vpc.cidr_block }}"
    state: absent

- name: Delete the network itself
  amazon.aws.ec2_vpc_net:
    vpc_id: "{{ ec2_vpc.vpc_id }}"
    state: absent
