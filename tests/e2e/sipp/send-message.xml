<?xml version="1.0" encoding="UTF-8"?>
<!-- TS 24.282 9.2.2.2.1: sends [peer] a text, and asks for both reports. The bytes are those of tables 15.1.2.1-1 and
     15.1.4.1-1: a type, a date and two IDs; and a type, a count and one payload of text. -->
<scenario name="send-message">
  <send retrans="500">
    <![CDATA[
      MESSAGE sip:mcdata@[domain] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
      Max-Forwards: 70
      From: <sip:[user]@[domain]>;tag=[pid]
      To: <sip:mcdata@[domain]>
      Call-ID: [call_id]
      CSeq: 1 MESSAGE
      Accept-Contact: *;+g.3gpp.mcdata.sds;require;explicit
      Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata.sds";require;explicit
      P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcdata.sds
      Content-Type: multipart/mixed;boundary=part
      Content-Length: [len]

      --part
      Content-Type: application/vnd.3gpp.mcdata-info+xml

      <mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0"><mcdata-Params>
        <request-type>one-to-one-sds</request-type>
      </mcdata-Params></mcdatainfo>
      --part
      Content-Type: application/resource-lists+xml

      <resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists">
        <list><entry uri="sip:[peer]@[domain]"/></list>
      </resource-lists>
      --part
      Content-Type: application/vnd.3gpp.mcdata-signalling

      \x01\x00\x6a\xb6\x62\x40conversation-001message-number-1\x83
      --part
      Content-Type: application/vnd.3gpp.mcdata-payload

      \x03\x01\x78\x00\x0d\x01Water is on.
      --part--
    ]]>
  </send>
  <recv response="202"/>
</scenario>
